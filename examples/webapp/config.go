package main

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/terrascale-go/terrascale"
)

// visitorOptions returns the options that all visitors' clients share. tokenKeys is a list
// of base64 keys with commas or line ends between them, the newest first.
//
// The options hold no credentials, and FromEnv isn't among them. It would also read
// TERRASCALE_EMAIL and TERRASCALE_PASSWORD, and if those were set for another purpose,
// a visitor who isn't logged in would act as that account.
func visitorOptions(endpoint, tokenKeys string) ([]terrascale.Option, error) {
	var keys [][]byte
	for text := range strings.FieldsSeq(strings.ReplaceAll(tokenKeys, ",", " ")) {
		key, err := base64.StdEncoding.DecodeString(text)
		if err != nil || len(key) != 32 {
			return nil, fmt.Errorf("token key %d is not 32 bytes in base64", len(keys)+1)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("there is no token key")
	}
	return []terrascale.Option{
		terrascale.WithBaseURL(endpoint),
		terrascale.WithTokenEncryption(keys[0], keys[1:]...),
		terrascale.WithHTTPClient(terrascale.NewHTTPClient()), // one pool of connections for all
	}, nil
}
