package main

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"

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
	file, err := summarize(path)
	if err != nil {
		return err
	}
	isSameImport := skip.Content == file.hash && skip.DatabaseID == saved.databaseID
	if isSameImport && skip.Settled > 0 {
		_, _ = fmt.Fprintf(out, "resuming after %d records\n", skip.Settled)
	} else {
		skip = position{Content: file.hash, DatabaseID: saved.databaseID}
	}

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	input := recordsAfter(path, skip.Settled, fail)
	stepsIn := func(records int) int { return progressSteps * records / max(file.records, 1) }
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
	// Only now is the last record for each key known to be stored. The counts include what a resumed run skipped.
	if file.repeats > 0 {
		_, _ = fmt.Fprintf(out, "%d of the file's %d records repeated an earlier key; the last record for each key won\n", file.repeats, file.records)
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

// summary describes a whole file.
type summary struct {
	records int
	repeats int    // the records whose key an earlier one has
	hash    string // by which a changed file is noticed
}

// summarize keeps 8 bytes for each record, so its memory grows with the file. Those are a hash
// of the key. Two keys seldom share one, and then only the count of repeats is off.
func summarize(path string) (summary, error) {
	hash := sha256.New()
	seed := maphash.MakeSeed()
	var keys []uint64
	for r, err := range records(path) {
		if err != nil {
			return summary{}, err
		}
		keys = append(keys, maphash.Comparable(seed, r.Key))
		_, _ = fmt.Fprintf(hash, "%q %q %s\n", r.PK, r.SK, r.Data)
	}
	slices.Sort(keys)
	distinct := len(slices.Compact(keys))
	return summary{records: len(keys), repeats: len(keys) - distinct, hash: hex.EncodeToString(hash.Sum(nil))}, nil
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
