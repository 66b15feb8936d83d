// Bulkload imports a JSON Lines file, of which each line is a record such as
//
//	{"pk": "sensor#1", "sk": "000001", "data": {"celsius": 21}}
//
// It also takes items as the service sends them, and as encoding/json writes a database.Item.
// Of several records with one key, the last wins. To count those, it first keeps 8 bytes for
// each record in memory. The import itself streams.
//
// With -database, it notes its progress beside the file, and goes on from there
// after an interrupt. With no file, it imports 5,000 made-up readings. The embedded server
// holds it to the free plan's 100 requests a second.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
)

var (
	path       = flag.String("file", "", "the JSON Lines file to import")
	databaseID = flag.String("database", "", "a database to import into with TERRASCALE_API_KEY, in place of a scratch one")
)

func main() {
	flag.Parse()
	demo.Main(func(ctx context.Context, service *demo.Service) error { return run(ctx, service, *path, *databaseID) })
}

func run(ctx context.Context, service *demo.Service, path, databaseID string) (err error) {
	var db *database.Client
	if databaseID != "" {
		db, err = database.New("", databaseID, service.Options(terrascale.FromEnv())...)
	} else {
		db, err = service.ScratchDatabase(ctx)
	}
	if err != nil {
		return err
	}
	defer db.Close()
	if service.Embedded != nil {
		service.Embedded.SetRateLimit(100)
		defer service.Embedded.SetRateLimit(0)
	}

	dir, err := os.MkdirTemp("", "bulkload")
	if err != nil {
		return err
	}
	defer func() {
		removeErr := os.RemoveAll(dir)
		err = cmp.Or(err, removeErr)
	}()
	if path == "" {
		path = filepath.Join(dir, "readings.jsonl")
		if err := os.WriteFile(path, sample(), 0o600); err != nil {
			return err
		}
	}
	// A scratch database doesn't outlive this run, so neither does its progress.
	progressPath := filepath.Join(dir, "progress")
	if databaseID != "" {
		progressPath = path + ".progress"
	}
	return importFile(ctx, db, path, checkpoint{progressPath, databaseID}, os.Stdout)
}

func sample() (lines []byte) {
	for i := range 5000 {
		lines = fmt.Appendf(lines, `{"pk": "sensor#%d", "sk": "%06d", "data": {"celsius": %d}}`+"\n", i%10, i, i%40)
	}
	return lines
}
