package session

// standing is how the session in memory relates to the one in the store.
type standing int

const (
	detached  standing = iota // the store is not known to hold it
	saved                     // the store holds it
	loggingIn                 // a login that has yet to look at the store
	switching                 // a switch that has yet to look at the store
	creating                  // unsaved, and the store was empty
	updating                  // unsaved, and the store holds what came before
)

func (e entry) unsaved() bool { return e.standing != detached && e.standing != saved }

// wasStored tells whether an empty store means a logout.
func (e entry) wasStored() bool {
	return e.standing == saved || e.standing == switching || e.standing == updating
}
