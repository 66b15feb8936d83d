package tokenstore

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale"
)

// Postgres returns the store of the session called name, in the table
// terrascale_sessions, which it creates if that is missing. It holds a connection only
// for one short transaction at a time, so it works with a pool of one, and through
// PgBouncer in transaction mode. A name that is over 512 bytes, or that a text column
// can't hold, is stored as "sha256:" and its hash.
func Postgres(db *sql.DB, name string, opts ...Option) terrascale.TokenStore {
	return newLeased("PostgreSQL", db, name, postgresBackend{db, rowName(name)}, opts)
}

// rowName is name itself, or its hash where a text key can't hold it.
func rowName(name string) string {
	const hashed = "sha256:"
	if len(name) > 512 || !utf8.ValidString(name) || strings.ContainsRune(name, 0) || strings.HasPrefix(name, hashed) {
		return fmt.Sprintf("%s%x", hashed, sha256.Sum256([]byte(name)))
	}
	return name
}

// $1 is the name and $2 the holder.
const (
	// IF NOT EXISTS alone fails when replicas start at once.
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
	// A client that is paused or cut off within a transaction mustn't keep the row locked.
	postgresGuard    = `SET LOCAL idle_in_transaction_session_timeout = 2000`
	postgresLeaseEnd = `clock_timestamp() + $3::bigint * interval '1 millisecond'`
	postgresHeld     = ` WHERE name = $1 AND holder = $2 AND lease_until > clock_timestamp()`

	postgresAcquire = `INSERT INTO terrascale_sessions AS s (name, holder, lease_until) VALUES ($1, $2, ` + postgresLeaseEnd + `)
ON CONFLICT (name) DO UPDATE SET holder = $2, lease_until = ` + postgresLeaseEnd + `, touched_at = now()
WHERE s.holder IS NULL OR s.holder IN ($2, $4) OR s.lease_until <= clock_timestamp()`
	postgresRenew   = `UPDATE terrascale_sessions SET lease_until = ` + postgresLeaseEnd + postgresHeld
	postgresWrite   = `UPDATE terrascale_sessions SET record = NULLIF($3, '')` + postgresHeld
	postgresRelease = `UPDATE terrascale_sessions SET holder = NULL, lease_until = NULL WHERE name = $1 AND holder = $2`
	postgresRead    = `SELECT (SELECT record FROM terrascale_sessions WHERE name = $1)` // always one row
	// This removes the row if it is empty and free, and a few that are past $2 milliseconds old.
	postgresSweep = `DELETE FROM terrascale_sessions WHERE name = ANY (ARRAY(
    SELECT name FROM terrascale_sessions
    WHERE name = $1 AND record IS NULL AND holder IS NULL OR touched_at < now() - $2::bigint * interval '1 millisecond'
    LIMIT 100 FOR UPDATE SKIP LOCKED))`
)

type postgresBackend struct {
	db   *sql.DB
	name string
}

// withTable creates the table only once a statement has missed it, so a role
// that can't create tables can use one that exists.
func (b postgresBackend) withTable(ctx context.Context, statement func() error) error {
	err := statement()
	if !isUndefinedTable(err) {
		return err
	}
	_, createErr := b.db.ExecContext(ctx, postgresCreate)
	if err = statement(); err != nil && createErr != nil {
		return fmt.Errorf("creating the table terrascale_sessions: %w", createErr)
	}
	return err
}

func isUndefinedTable(err error) bool {
	type stateError interface {
		error
		SQLState() string
	}
	if coded, ok := errors.AsType[stateError](err); ok {
		return coded.SQLState() == "42P01"
	}
	return err != nil && strings.Contains(err.Error(), "terrascale_sessions")
}

// run prepares a statement, uses it and drops it, all within one transaction. Left to
// themselves, drivers do those in several, which a pooler spreads over its connections:
// lib/pq then runs another client's statement with these arguments.
func (b postgresBackend) run(ctx context.Context, statement string, use func(*sql.Stmt) error) error {
	return b.withTable(ctx, func() error {
		// Each statement is atomic by itself, and stricter isolation would only make it fail.
		tx, err := b.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err != nil {
			return err
		}
		defer tx.Rollback() //nolint:errcheck // it fails after a commit
		if statement != postgresRead {
			if _, err := tx.ExecContext(ctx, postgresGuard); err != nil {
				return err
			}
		}
		prepared, err := tx.PrepareContext(ctx, statement)
		if err != nil {
			return err
		}
		defer prepared.Close() //nolint:errcheck // after a failure, and before the rollback
		if err := errors.Join(use(prepared), prepared.Close()); err != nil {
			return err
		}
		return tx.Commit()
	})
}

// change tells whether a statement changed the session's row.
func (b postgresBackend) change(ctx context.Context, statement string, args ...any) (bool, error) {
	var rows int64
	err := b.run(ctx, statement, func(prepared *sql.Stmt) error {
		result, err := prepared.ExecContext(ctx, append([]any{b.name}, args...)...)
		if err == nil {
			rows, err = result.RowsAffected()
		}
		return err
	})
	return rows > 0 && err == nil, err
}

func (b postgresBackend) acquire(ctx context.Context, holder, former string, lease time.Duration) (bool, error) {
	return b.change(ctx, postgresAcquire, holder, lease.Milliseconds(), former)
}

func (b postgresBackend) renew(ctx context.Context, holder string, lease time.Duration) (bool, error) {
	return b.change(ctx, postgresRenew, holder, lease.Milliseconds())
}

func (b postgresBackend) release(ctx context.Context, holder string) error {
	released, err := b.change(ctx, postgresRelease, holder)
	if released {
		_, err = b.change(ctx, postgresSweep, retention.Milliseconds())
	}
	return err
}

func (b postgresBackend) read(ctx context.Context) ([]byte, error) {
	var record sql.NullString
	err := b.run(ctx, postgresRead, func(prepared *sql.Stmt) error { return prepared.QueryRowContext(ctx, b.name).Scan(&record) })
	if err != nil || !record.Valid {
		return nil, err
	}
	return []byte(record.String), nil
}

func (b postgresBackend) write(ctx context.Context, holder string, record []byte) (bool, error) {
	return b.change(ctx, postgresWrite, holder, string(record))
}
