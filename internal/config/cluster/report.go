package cluster

import "fmt"

// Report is what every verb's answer begins with.
type Report struct {
	// OK says that no diagnostic is an error.
	OK          bool         `json:"ok"`
	ConfigDir   string       `json:"config_dir"`
	Diagnostics []Diagnostic `json:"diagnostics"`
}

// Diagnostic is one error or warning.
type Diagnostic struct {
	Code     string `json:"code"`
	Severity string `json:"severity"`
	// Path is a key of cluster.yaml, a resource's address or a file in the root.
	Path    string `json:"path"`
	Message string `json:"message"`
}

// fail adds an error. It returns false, which is what its callers then return.
func (r *Report) fail(code, path, format string, args ...any) bool {
	r.Diagnostics = append(r.Diagnostics, Diagnostic{code, "error", path, fmt.Sprintf(format, args...)})
	r.OK = false
	return false
}

func (r *Report) warn(code, path, format string, args ...any) {
	r.Diagnostics = append(r.Diagnostics, Diagnostic{code, "warning", path, fmt.Sprintf(format, args...)})
}

// Observations say how a verb found the ledger and its lock, or how it left them.
type Observations struct {
	StatePath     string `json:"state_path"`
	LockPath      string `json:"lock_path"`
	Found         bool   `json:"state_found"`
	ConfigDigest  string `json:"applied_config_digest,omitempty"`
	Revision      uint64 `json:"state_revision"`
	Checksum      string `json:"state_cas,omitempty"`
	ResourceCount int    `json:"resource_count"`
	// Locked says that another run holds the lock.
	Locked bool `json:"locked"`
	*Holder
	Acquired   bool   `json:"lock_acquired"`
	AcquiredID string `json:"acquired_lock_id,omitempty"`
}

// Holder is the run that a lock belongs to.
type Holder struct {
	LockID     string `json:"lock_id"`
	Operation  string `json:"lock_operation"`
	CreatedAt  string `json:"lock_created_at"`
	PID        uint32 `json:"lock_pid"`
	AgeSeconds int64  `json:"lock_age_seconds"`
}

// Revision identifies a configuration with all the files that it names.
type Revision struct {
	Digest string `json:"config_digest,omitempty"`
}
