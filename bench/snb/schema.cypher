// ../internal/social/schema.pg, for Kuzu and Ladybug. An edge of which a node has only one says so.

CREATE NODE TABLE Person(num INT64 PRIMARY KEY, firstName STRING, lastName STRING, gender STRING, birthday DATE,
  created TIMESTAMP, emails STRING[], languages STRING[]);
CREATE NODE TABLE Place(num INT64 PRIMARY KEY, name STRING, kind STRING);
CREATE NODE TABLE Organisation(num INT64 PRIMARY KEY, name STRING);
CREATE NODE TABLE Forum(num INT64 PRIMARY KEY, title STRING);
CREATE NODE TABLE Message(num INT64 PRIMARY KEY, kind STRING, image STRING, content STRING, created TIMESTAMP);
CREATE NODE TABLE Tag(num INT64 PRIMARY KEY, name STRING);
CREATE NODE TABLE TagClass(num INT64 PRIMARY KEY, name STRING);

CREATE REL TABLE Knows(FROM Person TO Person, created TIMESTAMP);
CREATE REL TABLE LivesIn(FROM Person TO Place, MANY_ONE);
CREATE REL TABLE PartOf(FROM Place TO Place, MANY_ONE);
CREATE REL TABLE StudyAt(FROM Person TO Organisation, year INT32);
CREATE REL TABLE WorkAt(FROM Person TO Organisation, year INT32);
CREATE REL TABLE BasedIn(FROM Organisation TO Place, MANY_ONE);
CREATE REL TABLE HasModerator(FROM Forum TO Person, MANY_ONE);
CREATE REL TABLE HasMember(FROM Forum TO Person, joined TIMESTAMP);
CREATE REL TABLE ContainerOf(FROM Forum TO Message, ONE_MANY);
CREATE REL TABLE ReplyOf(FROM Message TO Message, MANY_ONE);
CREATE REL TABLE HasCreator(FROM Message TO Person, MANY_ONE);
CREATE REL TABLE SentFrom(FROM Message TO Place, MANY_ONE);
CREATE REL TABLE Likes(FROM Person TO Message, created TIMESTAMP);
CREATE REL TABLE HasTag(FROM Message TO Tag);
CREATE REL TABLE HasInterest(FROM Person TO Tag);
CREATE REL TABLE HasType(FROM Tag TO TagClass, MANY_ONE);
CREATE REL TABLE SubclassOf(FROM TagClass TO TagClass, MANY_ONE);
