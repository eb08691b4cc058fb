package dataset

// Savepoint returns a function that takes back every change made after this call.
// Files that those changes stored are left to Abort or to [Dataset.Cleanup].
func (tx *Tx) Savepoint() (undo func()) {
	preview, properties, done, staged := tx.Preview(), tx.properties, tx.done, tx.staged
	return func() {
		tx.next, tx.preview, tx.properties, tx.done, tx.staged = preview.state, preview, properties, done, staged
	}
}
