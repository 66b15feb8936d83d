//go:build !unix

package safefile

// ownerOf knows no owner: here a new file takes its folder's permissions.
func ownerOf(string) owner { return owner{} }
