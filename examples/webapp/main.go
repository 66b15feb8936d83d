// Webapp is a backend that keeps a TerraScale session for each of its users. It
// runs two replicas, which take requests in turn and share only the token stores
// and the keys that encrypt them.
//
// Its configuration is TERRASCALE_ENDPOINT and TERRASCALE_TOKEN_KEYS. It reads
// those two by name, since a visitor's client must never be made with FromEnv.
// Without them, it uses the embedded server and a random key.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8081", "the address to serve on")
	flag.Parse()
	demo.Main(func(ctx context.Context, service *demo.Service) error { return run(ctx, service, *listen) })
}

func run(ctx context.Context, service *demo.Service, address string) error {
	options, err := configure(service.Embedded)
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	fmt.Printf("open http://%s\n", listener.Addr())
	if service.Embedded != nil {
		fmt.Println("log in as", service.Account.Email, "with the password", service.Account.Password)
		go showCodes(ctx, service)
	}
	server := &http.Server{Handler: balance(options, memoryStores()), ReadHeaderTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// configure reads the configuration once, at startup. embedded may be nil.
func configure(embedded *terrascaletest.Server) ([]terrascale.Option, error) {
	endpoint := os.Getenv("TERRASCALE_ENDPOINT")
	if embedded != nil {
		endpoint = embedded.URL
	}
	return visitorOptions(endpoint, cmp.Or(os.Getenv("TERRASCALE_TOKEN_KEYS"), randomKey()))
}

// randomKey stands in for a key from a secret manager. It will do only because
// the demo's stores don't outlive the process either.
func randomKey() string {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	return base64.StdEncoding.EncodeToString(key)
}

// showCodes stands in for the user's authenticator app.
func showCodes(ctx context.Context, service *demo.Service) {
	tick := time.Tick(30 * time.Second)
	for {
		fmt.Println("the MFA code is", service.Embedded.TOTPCode(service.Account.TOTPSecret))
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}

// memoryStores stands in for what a deployment would use, which also forgets
// users who have left:
//
//	func(name string) terrascale.TokenStore { return tokenstore.Redis(redisClient, name) }
func memoryStores() func(name string) terrascale.TokenStore {
	var mu sync.Mutex
	stores := map[string]terrascale.TokenStore{}
	return func(name string) terrascale.TokenStore {
		mu.Lock()
		defer mu.Unlock()
		if stores[name] == nil {
			stores[name] = tokenstore.Memory()
		}
		return stores[name]
	}
}

// balance stands in for a load balancer.
func balance(options []terrascale.Option, store func(name string) terrascale.TokenStore) http.Handler {
	replicas := []http.Handler{newReplica(options, store), newReplica(options, store)}
	var requests atomic.Uint64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n := requests.Add(1)
		replicas[n%2].ServeHTTP(w, r)
	})
}
