package recovery

// Commits makes the attempt publish even if it changes no table.
func (a *Attempt) Commits() { a.always = true }

// ID returns the ID that the attempt's commit will have.
func (a *Attempt) ID() string { return a.id }
