package main

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/database"
)

type list[Line any] struct {
	Lines []Line `json:"lines"`
}

// newerLine is the next release's type, which has gained a field.
type newerLine struct {
	Name    string `json:"name"`
	AddedBy string `json:"addedBy"`
}

// olderLine is the type of a release that is still running.
type olderLine struct {
	database.UnknownFields        // keeps addedBy
	Name                   string `json:"name"`
}

// editNewerList renames, moves and replaces lines through the older type. The milk keeps
// its addedBy, and the eggs don't inherit the tea's.
func editNewerList(ctx context.Context, db *database.Client) error {
	newer, older := database.Items[list[newerLine]](db), database.Items[list[olderLine]](db)
	key := database.Key{PK: "list#groceries"}
	_, err := newer.Put(ctx, key, list[newerLine]{Lines: []newerLine{{"milk", "ada"}, {"tea", "grace"}}})
	if err != nil {
		return err
	}

	_, err = older.Modify(ctx, key, "version", func(l *list[olderLine], _ bool) error {
		milk := l.Lines[0]
		milk.Name = "Milk"
		l.Lines = []olderLine{{Name: "eggs"}, milk}
		return nil
	})
	if err != nil {
		return err
	}

	item, err := newer.Get(ctx, key)
	if err != nil {
		return err
	}
	fmt.Printf("the list after an older program changed it: %+v\n", item.Data.Lines)
	return nil
}
