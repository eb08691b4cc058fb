package main

func Example() {
	main()
	// Output:
	// sync: 9 changed
	// remember: 6 changed
	// supersede: 7 changed
	// Which port is the database on?
	//   The database has moved to port 6543. (chat/18)
	//   earlier: ["The database listens on port 5432."]
	//   related: ["Backups of the database run every night."]
	// sync: no change
	// sync: 4 changed
	// forget: 11 changed
	// Which port is the database on?
	//   Backups of the database run every hour. (wiki/runbook)
	//   earlier: []
	//   related: []
}
