package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"

	"github.com/terrascale-go/terrascale/database"
)

// progressSteps is how many lines of progress an import prints.
const progressSteps = 5

func importFile(ctx context.Context, db *database.Client, path string, saved checkpoint, out io.Writer) error {
	skip, err := saved.load()
	if err != nil {
		return err
	}
	// A first pass counts the records, and finds a bad one before anything is written.
	total, content, err := countAndHash(path)
	if err != nil {
		return err
	}
	isSameImport := skip.Content == content && skip.DatabaseID == saved.databaseID
	if isSameImport && skip.Settled > 0 {
		_, _ = fmt.Fprintf(out, "resuming after %d records\n", skip.Settled)
	} else {
		skip = position{Content: content, DatabaseID: saved.databaseID}
	}

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	input := recordsAfter(path, skip.Settled, fail)
	stepsIn := func(records int) int { return progressSteps * records / max(total, 1) }
	shown := stepsIn(skip.Settled)
	onProgress := func(p database.Progress) {
		// The checkpoint stops at the first failure, so that the next run tries that record again.
		if p.Failed == 0 {
			reached := skip
			reached.Settled += p.Settled
			if err := saved.save(reached); err != nil {
				fail(err)
			}
		}
		for shown < stepsIn(skip.Settled+p.Done+p.Failed) {
			shown++
			_, _ = fmt.Fprintf(out, "%3d%%\n", 100*shown/progressSteps)
		}
	}
	report, err := database.Items[json.RawMessage](db).PutAll(ctx, input, database.WithProgress(onProgress))
	_, _ = fmt.Fprintf(out, "%d written, %d failed, %d unknown, %d not sent\n", report.Written, len(report.Failed), len(report.Unknown), len(report.NotSent))
	if err != nil {
		printFailedLines(path, report.Failed, out)
		return err
	}
	return saved.remove()
}

// recordsAfter yields the file's records, but for the first skip. An input to PutAll can't
// return an error, so it calls fail, which cancels the import's context.
func recordsAfter(path string, skip int, fail context.CancelCauseFunc) iter.Seq2[database.Key, json.RawMessage] {
	return func(yield func(database.Key, json.RawMessage) bool) {
		n := 0
		for r, err := range records(path) {
			if err != nil {
				fail(err)
				return
			}
			n++
			if n <= skip {
				continue
			}
			if !yield(r.Key, r.Data) {
				return
			}
		}
	}
}

// countAndHash returns the number of records, and a hash by which a changed file is noticed.
func countAndHash(path string) (total int, content string, err error) {
	hash := sha256.New()
	for r, err := range records(path) {
		if err != nil {
			return 0, "", err
		}
		total++
		_, _ = fmt.Fprintf(hash, "%q %q %s\n", r.PK, r.SK, r.Data)
	}
	return total, hex.EncodeToString(hash.Sum(nil)), nil
}

// printFailedLines finds the failed records again, so that no line numbers are kept in memory.
func printFailedLines(path string, failures []database.Failure, out io.Writer) {
	reasons := map[database.Key]error{}
	for _, f := range failures {
		reasons[f.Key] = f.Err
	}
	for r, err := range records(path) {
		if err != nil || len(reasons) == 0 {
			return
		}
		if reason := reasons[r.Key]; reason != nil {
			_, _ = fmt.Fprintf(out, "%s:%d: %v\n", path, r.line, reason)
		}
	}
}

// position is how far the import of one file into one database has come.
type position struct {
	Content, DatabaseID string
	Settled             int
}

// checkpoint is the file that keeps a position.
type checkpoint struct{ path, databaseID string }

func (c checkpoint) load() (p position, err error) {
	data, err := os.ReadFile(c.path)
	if errors.Is(err, fs.ErrNotExist) {
		return p, nil
	}
	if err != nil {
		return p, err
	}
	if err := json.Unmarshal(data, &p); err != nil {
		return position{}, nil //nolint:nilerr // writing everything again is always safe
	}
	return p, nil
}

func (c checkpoint) save(p position) error {
	data, err := json.Marshal(p)
	if err != nil {
		return err
	}
	if err := os.WriteFile(c.path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(c.path+".new", c.path)
}

func (c checkpoint) remove() error {
	if err := os.Remove(c.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
