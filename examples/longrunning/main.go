// Longrunning plays a job's week in seconds. The job is restarted halfway, and
// on the embedded server it loses the reply to a refresh.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func main() { demo.Main(run) }

func run(ctx context.Context, service *demo.Service) error {
	dir, err := os.MkdirTemp("", "terrascale-job")
	if err != nil {
		return err
	}
	service.Cleanup(func(context.Context) error { return os.RemoveAll(dir) })
	path := filepath.Join(dir, "token.json")

	if err := job(ctx, service, path, 1, 3); err != nil {
		return err
	}
	fmt.Println("restart")
	return job(ctx, service, path, 4, 7)
}

// job is one run of the process, from its start to its exit. It holds no code for logging in or refreshing.
func job(ctx context.Context, service *demo.Service, path string, firstDay, lastDay int) (err error) {
	mc, err := terrascale.NewManagementClient(service.Unattended(
		terrascale.WithTokenStore(terrascale.NewFileTokenStore(path)),
		terrascale.WithLogger(messagesOnly()),
	)...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, mc.Close()) }()

	for day := firstDay; day <= lastDay; day++ {
		fmt.Println("day", day)
		if day == 6 && service.Embedded != nil {
			// The server spends the refresh token, and the new one never arrives.
			lostReply := terrascaletest.Fault{Applied: true, Drop: true}
			if err := service.Embedded.Inject("POST /auth/refresh", 1, lostReply); err != nil {
				return err
			}
		}
		if _, err := mc.Databases.List(ctx, terrascale.ListOptions{}); err != nil {
			return err
		}
		fmt.Println("  the day's work is done")
		service.Advance(24 * time.Hour)
	}
	return nil
}

func messagesOnly() *slog.Logger {
	keepMessage := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key != slog.MessageKey {
			return slog.Attr{}
		}
		return a
	}
	return slog.New(slog.NewTextHandler(os.Stdout, &slog.HandlerOptions{ReplaceAttr: keepMessage}))
}
