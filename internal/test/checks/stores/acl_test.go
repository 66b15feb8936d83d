package stores

import (
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func closing[C redis.UniversalClient](t *testing.T, client C) C {
	t.Cleanup(func() { assert.NoError(t, client.Close()) })
	return client
}

// grant gives the user "app" the manual's ACL, less the given rules, and returns an administrator's client.
func grant(t *testing.T, server *rig.Server, without ...string) *redis.Client {
	t.Helper()
	manual := kit.ReadFile(t, "../../../../docs/replicas.md")
	rules := strings.Fields("reset " + regexp.MustCompile("ACL SETUSER app (.*)").FindStringSubmatch(manual)[1])
	rules = slices.DeleteFunc(rules, func(rule string) bool { return slices.Contains(without, rule) })
	admin := closing(t, redis.NewClient(&redis.Options{Addr: server.Addr}))
	require.NoError(t, admin.ACLSetUser(t.Context(), "app", rules...).Err())
	return admin
}

// connectAsApp returns a new client, since Redis checks some commands only as a client connects.
func connectAsApp(t *testing.T, opts redis.UniversalOptions) redis.UniversalClient {
	opts.Username, opts.Password = "app", "PASSWORD"
	return closing(t, redis.NewUniversalClient(&opts))
}

func checkStore(t *testing.T, client redis.UniversalClient) {
	t.Helper()
	require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore { return tokenstore.Redis(client, "job") }))
}

// readOnce spares a test the retries of the store's other methods.
func readOnce(t *testing.T, store terrascale.TokenStore) error {
	return second(store.(terrascale.UnlockedLoader).LoadUnlocked(t.Context()))
}

func TestTheManualsACLServesAnotherDB(t *testing.T) {
	t.Parallel()
	server := rig.Redis(t)
	opts := redis.UniversalOptions{Addrs: []string{server.Addr}, DB: 1}
	grant(t, server)
	checkStore(t, connectAsApp(t, opts))

	grant(t, server, "+select")
	require.ErrorContains(t, readOnce(t, tokenstore.Redis(connectAsApp(t, opts), "job")), "NOPERM")
}

func TestTheManualsACLServesSentinelAndAPlainClientWithoutItsLastRules(t *testing.T) {
	t.Parallel()
	server := rig.Redis(t)
	grant(t, server, "+select", "+cluster|slots", "+asking")
	checkStore(t, connectAsApp(t, redis.UniversalOptions{Addrs: []string{server.Addr}}))
	checkStore(t, connectAsApp(t, redis.UniversalOptions{Addrs: []string{rig.Sentinel(t, server).Addr}, MasterName: "main"}))
}

func TestTheManualsACLServesAClusterWhileASlotMoves(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	oldNode, _ := rig.ClusterNode(t)
	newNode, busPort := rig.ClusterNode(t)
	source, target := grant(t, oldNode, "+select"), grant(t, newNode, "+select")
	host, port, _ := net.SplitHostPort(newNode.Addr)
	require.NoError(t, source.ClusterAddSlotsRange(ctx, 0, 16383).Err())
	require.NoError(t, source.Do(ctx, "cluster", "meet", host, port, busPort).Err())
	isUp := func(node *redis.Client) bool {
		return strings.Contains(node.ClusterInfo(ctx).Val(), "cluster_state:ok")
	}
	require.Eventually(t, func() bool { return isUp(source) && isUp(target) }, time.Minute, 50*time.Millisecond)
	opts := redis.UniversalOptions{Addrs: []string{oldNode.Addr}, IsClusterMode: true}
	checkStore(t, connectAsApp(t, opts))

	slot := source.ClusterKeySlot(ctx, "terrascale:session:moving").Val()
	require.NoError(t, target.Do(ctx, "cluster", "setslot", slot, "importing", source.ClusterMyID(ctx).Val()).Err())
	require.NoError(t, source.Do(ctx, "cluster", "setslot", slot, "migrating", target.ClusterMyID(ctx).Val()).Err())
	store := tokenstore.Redis(connectAsApp(t, opts), "moving")
	require.NoError(t, save(ctx, store, holding("a")))
	assert.Equal(t, holding("a"), load(t, store))
	assert.EqualValues(t, 1, target.ClusterCountKeysInSlot(ctx, int(slot)).Val())

	for _, needed := range []string{"+cluster|slots", "+asking"} {
		grant(t, oldNode, needed)
		grant(t, newNode, needed)
		require.ErrorContains(t, readOnce(t, tokenstore.Redis(connectAsApp(t, opts), "moving")), "NOPERM", needed)
	}
}
