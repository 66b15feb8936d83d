// Package tokenstore keeps a session where several machines can share it.
//
//	mc, err := terrascale.NewManagementClient(
//		terrascale.WithTokenStore(tokenstore.Redis(redisClient, "nightly-job")),
//	)
//
// A store holds one session, under a name of your choice: any text but the empty
// one. Making a store does no I/O and costs next to nothing. A bad argument is
// reported by the client's constructor and by the store's methods.
//
// The lock of [Redis] and [Postgres] is a lease by the server's clock, renewed
// while its holder lives. A holder whose lease has lapsed can no longer save or
// clear. A record that nobody has locked for 30 days may be removed. Records are
// plain text unless the client has [terrascale.WithTokenEncryption].
package tokenstore
