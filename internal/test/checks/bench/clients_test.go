package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/go-resty/resty/v2"
	"github.com/hashicorp/go-retryablehttp"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

// reader is the work that every client does.
type reader interface {
	get(ctx context.Context, key database.Key) (customer, error)
	query(ctx context.Context, partition string) (count int, last customer, err error)
}

type contender struct {
	name string
	open func(*testing.B, endpoint) reader
}

// contenders begins with the baseline.
func contenders() []contender {
	return []contender{
		{"oauth2+retryablehttp", func(b *testing.B, at endpoint) reader { return newStack(b, at, 0) }},
		{"terrascale", func(b *testing.B, at endpoint) reader { return sdk{newItems(b, at)} }},
		{"nethttp", func(_ *testing.B, at endpoint) reader {
			return byHand{at.url, &http.Client{Transport: at.transport}, "Bearer access-0"}
		}},
		{"resty", func(_ *testing.B, at endpoint) reader {
			return withResty{resty.New().SetTransport(at.transport).SetBaseURL(at.url).SetAuthToken("access-0").SetDisableWarn(true)}
		}},
	}
}

type sdk struct{ items database.Collection[customer] }

func newSession(b *testing.B, at endpoint) *terrascale.ManagementClient {
	opts := []terrascale.Option{terrascale.WithBaseURL(at.url), terrascale.WithPasswordLogin("bench@example.com", "Bench-pass1")}
	if at.transport != nil {
		opts = append(opts, terrascale.WithHTTPClient(&http.Client{Transport: at.transport}))
	}
	mc, err := terrascale.NewManagementClient(opts...)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, mc.Close()) })
	_, err = mc.Token(b.Context())
	require.NoError(b, err)
	return mc
}

func newItems(b *testing.B, at endpoint) database.Collection[customer] {
	return database.Items[customer](newDatabase(b, at))
}

func newDatabase(b *testing.B, at endpoint) *database.Client {
	db, err := database.Open(newSession(b, at), "bench")
	require.NoError(b, err)
	return db
}

func (s sdk) get(ctx context.Context, key database.Key) (customer, error) {
	item, err := s.items.Get(ctx, key)
	return item.Data, err
}

func (s sdk) query(ctx context.Context, partition string) (int, customer, error) {
	page, err := s.items.QueryPage(ctx, database.Query{PartitionKey: partition, PageSize: pageSize})
	if err != nil {
		return 0, customer{}, err
	}
	return len(page.Items), page.Items[len(page.Items)-1].Data, nil
}

// The peers decode once, straight into these.
type (
	wireItem struct {
		PK        string    `json:"pk"`
		SK        string    `json:"sk"`
		Data      customer  `json:"data"`
		CreatedAt time.Time `json:"createdAt"`
		UpdatedAt time.Time `json:"updatedAt"`
	}
	wirePage struct {
		Items      []wireItem `json:"items"`
		NextCursor string     `json:"nextCursor"`
	}
	wireQuery struct {
		PartitionKey string `json:"partitionKey"`
		Limit        int    `json:"limit"`
	}
)

func (p wirePage) result(err error) (int, customer, error) {
	if err != nil {
		return 0, customer{}, err
	}
	return len(p.Items), p.Items[len(p.Items)-1].Data, nil
}

// byHand is net/http and encoding/json, over any http.Client.
type byHand struct {
	url           string
	client        *http.Client
	authorization string // empty where the client adds it
}

func (h byHand) do(ctx context.Context, method, path string, in, out any) error {
	var body io.Reader
	if in != nil {
		data, err := json.Marshal(in)
		if err != nil {
			return err
		}
		body = bytes.NewReader(data)
	}
	req, err := http.NewRequestWithContext(ctx, method, h.url+path, body)
	if err != nil {
		return err
	}
	if in != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if h.authorization != "" {
		req.Header.Set("Authorization", h.authorization)
	}
	resp, err := h.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("HTTP %d", resp.StatusCode)
	}
	err = json.NewDecoder(resp.Body).Decode(out)
	_, _ = io.Copy(io.Discard, resp.Body) // so that the connection is reused
	return err
}

func (h byHand) get(ctx context.Context, key database.Key) (customer, error) {
	var item wireItem
	err := h.do(ctx, http.MethodGet, itemsPath+"/"+url.PathEscape(key.PK)+"/"+url.PathEscape(key.SK), nil, &item)
	return item.Data, err
}

func (h byHand) query(ctx context.Context, partition string) (int, customer, error) {
	var page wirePage
	err := h.do(ctx, http.MethodPost, itemsPath+"/query", wireQuery{partition, pageSize}, &page)
	return page.result(err)
}

// newStack puts x/oauth2 over go-retryablehttp. A pool of 0 keeps the default.
func newStack(b *testing.B, at endpoint, pool int) byHand {
	retrying := retryablehttp.NewClient()
	retrying.Logger = nil // by default it prints every request
	if at.transport != nil {
		retrying.HTTPClient.Transport = at.transport
	}
	if transport, ok := retrying.HTTPClient.Transport.(*http.Transport); ok && pool > 0 {
		transport.MaxIdleConns, transport.MaxIdleConnsPerHost = pool, pool
	}
	return byHand{url: at.url, client: &http.Client{
		Transport: &oauth2.Transport{Source: newTokenSource(b, at), Base: retrying.StandardClient().Transport},
	}}
}

func newTokenSource(b *testing.B, at endpoint) oauth2.TokenSource {
	source := refresher{byHand{url: at.url, client: &http.Client{Transport: at.transport}}}
	first, err := source.Token()
	require.NoError(b, err)
	// The default margin of 10 s is longer than the renewal benchmark's tokens live.
	return oauth2.ReuseTokenSourceWithExpiry(first, source, time.Second)
}

type refresher struct{ byHand }

func (r refresher) Token() (*oauth2.Token, error) {
	var reply struct {
		AccessToken string `json:"accessToken"`
		ExpiresIn   int    `json:"expiresIn"`
	}
	err := r.do(context.Background(), http.MethodPost, "/auth/refresh", map[string]string{"refreshToken": "refresh"}, &reply)
	return &oauth2.Token{AccessToken: reply.AccessToken, Expiry: time.Now().Add(time.Duration(reply.ExpiresIn) * time.Second)}, err
}

type withResty struct{ client *resty.Client }

func restyError(resp *resty.Response, err error) error {
	if err == nil && resp.IsError() {
		return fmt.Errorf("HTTP %d", resp.StatusCode())
	}
	return err
}

func (r withResty) get(ctx context.Context, key database.Key) (customer, error) {
	var item wireItem
	err := restyError(r.client.R().SetContext(ctx).SetPathParam("pk", key.PK).SetPathParam("sk", key.SK).
		SetResult(&item).Get(itemsPath + "/{pk}/{sk}"))
	return item.Data, err
}

func (r withResty) query(ctx context.Context, partition string) (int, customer, error) {
	var page wirePage
	err := restyError(r.client.R().SetContext(ctx).SetBody(wireQuery{partition, pageSize}).SetResult(&page).Post(itemsPath + "/query"))
	return page.result(err)
}
