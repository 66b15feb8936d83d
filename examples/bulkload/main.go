// Bulkload streams 5,000 items into a database and shows its progress. The
// embedded server holds it to the free plan's 100 requests a second.
package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
)

const total = 5000

type reading struct {
	Celsius int `json:"celsius"`
}

// readings stands for a file or a cursor: it is never in memory as a whole.
func readings(yield func(database.Key, reading) bool) {
	for i := range total {
		if !yield(database.Key{PK: "sensor#" + strconv.Itoa(i%10), SK: fmt.Sprintf("%06d", i)}, reading{Celsius: i % 40}) {
			return
		}
	}
}

func main() { demo.Main(run) }

func run(ctx context.Context, service *demo.Service) error {
	db, err := service.ScratchDatabase(ctx)
	if err != nil {
		return err
	}
	defer db.Close()
	if service.Embedded != nil {
		service.Embedded.SetRateLimit(100)
		defer service.Embedded.SetRateLimit(0)
	}

	report, err := database.Items[reading](db).PutAll(ctx, readings, database.WithProgress(func(p database.Progress) {
		if finished := p.Done + p.Failed; finished%1000 == 0 {
			fmt.Printf("%3d%%\n", 100*finished/total)
		}
	}))
	fmt.Printf("%d written, %d failed, %d unknown, %d not sent\n", report.Written, len(report.Failed), len(report.Unknown), len(report.NotSent))
	return err
}
