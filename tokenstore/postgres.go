package tokenstore

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale"
)

// Postgres returns the store of the session called name, in the table
// terrascale_sessions, which it creates if that is missing. It holds a connection for
// only one statement at a time, so it works with a pool of one, and through PgBouncer.
// PgBouncer's statement mode needs default_query_exec_mode=exec for pgx, or
// binary_parameters=yes for lib/pq. A name that is over 512 bytes, or that a text column
// can't hold, is stored as "sha256:" and its hash.
func Postgres(db *sql.DB, name string, opts ...Option) terrascale.TokenStore {
	b := postgresBackend{pool: &postgresPool{db: db}, name: rowName(name)}
	return newLeased("PostgreSQL", db, name, b, opts)
}

// rowName is name itself, or its hash where a text key can't hold it.
func rowName(name string) string {
	const (
		hashPrefix   = "sha256:"
		maxNameBytes = 512 // An index entry's size is limited.
	)
	isText := utf8.ValidString(name) && !strings.ContainsRune(name, 0)
	// A name that looks like a hash is hashed too, so that it can't take another name's row.
	looksHashed := strings.HasPrefix(name, hashPrefix)
	if len(name) > maxNameBytes || !isText || looksHashed {
		return fmt.Sprintf("%s%x", hashPrefix, sha256.Sum256([]byte(name)))
	}
	return name
}

// In these statements, $1 is the session's name and $2 is the holder.
const (
	// This takes an advisory lock, since IF NOT EXISTS alone fails when replicas start at once.
	postgresCreate = `DO $$ BEGIN
PERFORM pg_advisory_xact_lock(hashtext('terrascale_sessions'));
CREATE TABLE IF NOT EXISTS terrascale_sessions (
    name        text PRIMARY KEY,
    record      text,
    holder      text,
    lease_until timestamptz,
    touched_at  timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX IF NOT EXISTS terrascale_sessions_touched_at ON terrascale_sessions (touched_at);
END $$`
	postgresLeaseEnd = `clock_timestamp() + $3::bigint * interval '1 millisecond'`
	postgresHeld     = ` WHERE name = $1 AND holder = $2 AND lease_until > clock_timestamp()`

	postgresAcquire = `INSERT INTO terrascale_sessions AS s (name, holder, lease_until) VALUES ($1, $2, ` + postgresLeaseEnd + `)
ON CONFLICT (name) DO UPDATE SET holder = $2, lease_until = ` + postgresLeaseEnd + `, touched_at = now()
WHERE s.holder IS NULL OR s.holder IN ($2, $4) OR s.lease_until <= clock_timestamp()`
	postgresRenew   = `UPDATE terrascale_sessions SET lease_until = ` + postgresLeaseEnd + postgresHeld
	postgresWrite   = `UPDATE terrascale_sessions SET record = NULLIF($3, '')` + postgresHeld
	postgresRelease = `UPDATE terrascale_sessions SET holder = NULL, lease_until = NULL WHERE name = $1 AND holder = $2`
	postgresRead    = `SELECT (SELECT record FROM terrascale_sessions WHERE name = $1)` // This always gives one row.
	// This removes the session's row if it is empty and free, and a few rows that nobody
	// has locked for $2 milliseconds.
	postgresSweep = `DELETE FROM terrascale_sessions WHERE name = ANY (ARRAY(
    SELECT name FROM terrascale_sessions
    WHERE name = $1 AND record IS NULL AND holder IS NULL OR touched_at < now() - $2::bigint * interval '1 millisecond'
    LIMIT 100 FOR UPDATE SKIP LOCKED))`
)

type postgresBackend struct {
	pool *postgresPool
	name string
}

// withTable runs statement, and if the table is missing, creates it and runs statement
// again. Since it creates nothing beforehand, a role that can't create tables can use one
// that exists.
func (b postgresBackend) withTable(ctx context.Context, statement func() error) error {
	err := statement()
	if !isUndefinedTable(err) {
		return err
	}
	_, createErr := b.pool.db.ExecContext(ctx, postgresCreate)
	err = statement()
	if err != nil && createErr != nil {
		return fmt.Errorf("creating the table terrascale_sessions: %w", createErr)
	}
	return err
}

// isUndefinedTable reports whether err says that the table is missing. It goes by the
// message where the driver gives no code.
func isUndefinedTable(err error) bool {
	if state := sqlState(err); state != "" {
		return state == stateUndefinedTable
	}
	return err != nil && strings.Contains(err.Error(), "terrascale_sessions")
}

// updateRow runs a statement with the session's name as $1, and reports whether it changed a row.
func (b postgresBackend) updateRow(ctx context.Context, query string, args ...any) (bool, error) {
	args = append([]any{b.name}, args...)
	var rows int64
	err := b.withTable(ctx, func() error {
		return b.pool.run(ctx, query, func(stmt statement) error {
			result, err := stmt.ExecContext(ctx, args...)
			if err != nil {
				return err
			}
			rows, err = result.RowsAffected()
			return err
		})
	})
	if err != nil {
		return false, err
	}
	return rows > 0, nil
}

func (b postgresBackend) acquire(ctx context.Context, holder, previous string, lease time.Duration) (bool, error) {
	return b.updateRow(ctx, postgresAcquire, holder, lease.Milliseconds(), previous)
}

func (b postgresBackend) renew(ctx context.Context, holder string, lease time.Duration) (bool, error) {
	return b.updateRow(ctx, postgresRenew, holder, lease.Milliseconds())
}

func (b postgresBackend) release(ctx context.Context, holder string) error {
	released, err := b.updateRow(ctx, postgresRelease, holder)
	if released {
		_, err = b.updateRow(ctx, postgresSweep, retention.Milliseconds())
	}
	return err
}

func (b postgresBackend) read(ctx context.Context) ([]byte, error) {
	var record sql.NullString
	err := b.withTable(ctx, func() error {
		return b.pool.run(ctx, postgresRead, func(stmt statement) error {
			return stmt.QueryRowContext(ctx, b.name).Scan(&record)
		})
	})
	if err != nil || !record.Valid {
		return nil, err
	}
	return []byte(record.String), nil
}

func (b postgresBackend) write(ctx context.Context, holder string, record []byte) (bool, error) {
	return b.updateRow(ctx, postgresWrite, holder, string(record))
}
