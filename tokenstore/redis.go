package tokenstore

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
)

// Redis returns the store of the session called name, in the hash
// "terrascale:session:" + name. client is a go-redis client, such as a
// *redis.Client or a redis.UniversalClient, for Redis 5 or later. The store uses
// one key, so it works on Redis Cluster.
func Redis[Cmd interface{ Result() (any, error) }](client interface {
	Eval(ctx context.Context, script string, keys []string, args ...any) Cmd
}, name string, opts ...Option,
) terrascale.TokenStore {
	key := "terrascale:session:" + name
	eval := func(ctx context.Context, script string, args ...any) (any, error) {
		return client.Eval(ctx, script, []string{key}, args...).Result()
	}
	return newLeased("Redis", client, name, redisBackend(eval), opts)
}

// Each script answers with a string that begins with "+" for yes and "-" for no,
// since clients differ in how they show a nil. ARGV[1] is the holder.
const (
	redisLease = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local lease = redis.call('HMGET', KEYS[1], 'holder', 'until')
local holder = (tonumber(lease[2]) or 0) > now and lease[1]
`
	redisAcquire = redisLease + `
if holder and holder ~= ARGV[1] and holder ~= ARGV[4] then return '-' end
redis.call('HSET', KEYS[1], 'holder', ARGV[1], 'until', string.format('%.0f', now + ARGV[2]))
redis.call('PEXPIRE', KEYS[1], ARGV[3])
return '+'`
	redisRenew = redisLease + `
if holder ~= ARGV[1] then return '-' end
redis.call('HSET', KEYS[1], 'until', string.format('%.0f', now + ARGV[2]))
return '+'`
	redisWrite = redisLease + `
if holder ~= ARGV[1] then return '-' end
if ARGV[2] == '' then redis.call('HDEL', KEYS[1], 'record') else redis.call('HSET', KEYS[1], 'record', ARGV[2]) end
return '+'`
	redisRelease = `
if redis.call('HGET', KEYS[1], 'holder') == ARGV[1] then redis.call('HDEL', KEYS[1], 'holder', 'until') end
return '+'`
	redisRead = `
local record = redis.call('HGET', KEYS[1], 'record')
return record and '+' .. record or '-'`
)

// redisBackend runs a script on the session's key.
type redisBackend func(ctx context.Context, script string, args ...any) (any, error)

// eval runs a script, and splits its answer into the yes or no and the text after it.
func (b redisBackend) eval(ctx context.Context, script string, args ...any) (rest string, yes bool, err error) {
	reply, err := b(ctx, script, args...)
	if err != nil {
		return "", false, err
	}
	text, ok := reply.(string)
	if !ok {
		return "", false, fmt.Errorf("a script's reply is a %T, not a string", reply)
	}
	rest, yes = strings.CutPrefix(text, "+")
	return rest, yes, nil
}

func (b redisBackend) acquire(ctx context.Context, holder, previous string, lease time.Duration) (bool, error) {
	_, acquired, err := b.eval(ctx, redisAcquire, holder, lease.Milliseconds(), retention.Milliseconds(), previous)
	return acquired, err
}

func (b redisBackend) renew(ctx context.Context, holder string, lease time.Duration) (bool, error) {
	_, held, err := b.eval(ctx, redisRenew, holder, lease.Milliseconds())
	return held, err
}

func (b redisBackend) release(ctx context.Context, holder string) error {
	_, _, err := b.eval(ctx, redisRelease, holder)
	return err
}

func (b redisBackend) read(ctx context.Context) ([]byte, error) {
	record, found, err := b.eval(ctx, redisRead)
	if !found {
		return nil, err
	}
	return []byte(record), nil
}

func (b redisBackend) write(ctx context.Context, holder string, record []byte) (bool, error) {
	_, held, err := b.eval(ctx, redisWrite, holder, string(record))
	return held, err
}
