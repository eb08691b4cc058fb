package api

// Version is that of the program. A release sets it with the linker's -X flag.
var Version = "0.1.0"

// FormatVersion is that of the storage format which the program writes.
const FormatVersion = 4
