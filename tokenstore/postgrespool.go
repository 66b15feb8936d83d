package tokenstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
)

// PostgreSQL's error codes.
const (
	stateUndefinedTable    = "42P01"
	stateProtocolViolation = "08P01"
)

// A client that is paused or cut off within a transaction mustn't keep the row locked.
const postgresIdleLimit = `SET LOCAL idle_in_transaction_session_timeout = 2000`

// postgresPool runs single statements in a way that is safe behind a pooler.
//
// By default, drivers prepare a statement in one round trip and run it in another, and a
// pooler may give the two to different connections. lib/pq then runs another client's
// statement with our arguments. A transaction keeps them together. PgBouncer's statement
// mode refuses transactions, and there the driver must be set to use one round trip.
type postgresPool struct {
	db *sql.DB
	// direct is set once a transaction has failed to begin, and the driver needs none.
	direct atomic.Bool
}

// statement is the part of [sql.Stmt] that the store uses.
type statement interface {
	ExecContext(ctx context.Context, args ...any) (sql.Result, error)
	QueryRowContext(ctx context.Context, args ...any) *sql.Row
}

// run calls use with a statement for query.
func (p *postgresPool) run(ctx context.Context, query string, use func(statement) error) error {
	if !p.direct.Load() {
		// Each statement is atomic by itself, and stricter isolation would only make it fail.
		tx, err := p.db.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err == nil {
			return runInTransaction(ctx, tx, query, use)
		}
		if err := p.checkDirect(ctx, err); err != nil {
			return err
		}
		p.direct.Store(true)
	}
	return use(directStatement{p.db, query})
}

func runInTransaction(ctx context.Context, tx *sql.Tx, query string, use func(statement) error) error {
	defer tx.Rollback() //nolint:errcheck // It fails after a commit.
	if query != postgresRead {
		if _, err := tx.ExecContext(ctx, postgresIdleLimit); err != nil {
			return err
		}
	}
	prepared, err := tx.PrepareContext(ctx, query)
	if err != nil {
		return err
	}
	defer prepared.Close() //nolint:errcheck // This is for a panic, and comes before the rollback.
	useErr := use(prepared)
	closeErr := prepared.Close()
	if err := errors.Join(useErr, closeErr); err != nil {
		return err
	}
	return tx.Commit()
}

// checkDirect returns nil if statements may go without the transaction that failed with beginErr.
func (p *postgresPool) checkDirect(ctx context.Context, beginErr error) error {
	refused := strings.Contains(beginErr.Error(), "transaction blocks not allowed")
	fromLibPQ := strings.HasPrefix(beginErr.Error(), "pq:")
	switch {
	case refused && !fromLibPQ:
		return nil // pgx names a statement after its text, so at worst its default settings fail.
	case !refused && !errors.Is(beginErr, driver.ErrBadConn):
		return beginErr
	}
	// lib/pq usually reports the refusal as it does any lost connection, so its settings must be proved safe.
	if !p.sendsInOneRoundTrip(ctx) {
		return fmt.Errorf("beginning a transaction: %w (through PgBouncer in statement mode, lib/pq needs binary_parameters=yes)", beginErr)
	}
	return nil
}

// sendsInOneRoundTrip gives the driver a statement with too many arguments. A driver that
// prepares it first refuses them itself, so the server objects only if it got both at once.
func (p *postgresPool) sendsInOneRoundTrip(ctx context.Context) bool {
	// The number tells the server's message, in any language, from a pooler's with the same code.
	const count = 137
	_, err := p.db.ExecContext(ctx, `SELECT 'terrascale: checking the driver'`, make([]any, count)...)
	if err == nil {
		return false
	}
	isServerError := sqlState(err) == stateProtocolViolation || strings.Contains(err.Error(), "bind message supplies")
	return isServerError && strings.Contains(err.Error(), strconv.Itoa(count))
}

// directStatement leaves it to the driver to send a query with its arguments.
type directStatement struct {
	db    *sql.DB
	query string
}

func (s directStatement) ExecContext(ctx context.Context, args ...any) (sql.Result, error) {
	return s.db.ExecContext(ctx, s.query, args...)
}

func (s directStatement) QueryRowContext(ctx context.Context, args ...any) *sql.Row {
	return s.db.QueryRowContext(ctx, s.query, args...)
}

// sqlState returns the server's code for err, or "" if it has none.
func sqlState(err error) string {
	type stateError interface {
		error
		SQLState() string
	}
	if coded, ok := errors.AsType[stateError](err); ok {
		return coded.SQLState()
	}
	return ""
}
