// Webapp is a backend that keeps a TerraScale session for each of its users. It
// runs two replicas, which take requests in turn and share only the token stores
// and the key that encrypts them.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8081", "the address to serve on")
	flag.Parse()
	demo.Main(func(ctx context.Context, service *demo.Service) error { return run(ctx, service, *listen) })
}

func run(ctx context.Context, service *demo.Service, address string) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	fmt.Printf("open http://%s\n", listener.Addr())
	if service.Embedded != nil {
		fmt.Println("log in as", service.Account.Email, "with the password", service.Account.Password)
		go showCodes(ctx, service)
	}
	server := &http.Server{Handler: balance(service.Options(), memoryStores()), ReadHeaderTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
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
	// A deployment gives its replicas one key from its secret manager. This one lasts
	// only as long as the demo's stores do.
	key := make([]byte, 32)
	_, _ = rand.Read(key) // it never fails
	options = append(slices.Clip(options), terrascale.WithTokenEncryption(key))
	replicas := []http.Handler{newReplica(options, store), newReplica(options, store)}
	var requests atomic.Uint64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n := requests.Add(1)
		replicas[n%2].ServeHTTP(w, r)
	})
}
