//go:build !unix

package safefile

// ownerOf returns the zero owner, since on these systems a new file takes its folder's permissions.
func ownerOf(string) owner { return owner{} }
