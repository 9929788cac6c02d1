package live

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// secrets holds the words of a URL and of subscription texts. Nothing tells which of
// them are tokens, so all are treated as such wherever a server's text is shown.
type secrets []string

const (
	hidden = "[hidden]"
	// shortestSecret keeps words such as "v2" from being hidden.
	shortestSecret = 4
	// shortestPart is how much of a secret is recognised by itself, as when a long
	// text is quoted only in part.
	shortestPart = 8
)

var (
	wordSyntax = regexp.MustCompile(`[\pL\pN_~-]+`)
	// plainWord matches what is more likely a channel's or a field's name than a token.
	plainWord = regexp.MustCompile(`^[a-z]{1,9}$`)
)

func findSecrets(u *url.URL, send []string) secrets {
	texts := []string{u.EscapedPath(), u.Path, u.RawQuery, u.Fragment}
	if query, err := url.QueryUnescape(u.RawQuery); err == nil {
		texts = append(texts, query)
	}
	if u.User != nil {
		password, _ := u.User.Password()
		credentials := u.User.Username() + ":" + password
		texts = append(texts, u.User.String(), credentials, base64.StdEncoding.EncodeToString([]byte(credentials)))
	}
	for _, text := range send {
		texts = append(texts, valuesOf(text)...)
	}
	var found secrets
	for _, word := range wordSyntax.FindAllString(strings.Join(texts, " "), -1) {
		if len(word) >= shortestSecret {
			found = append(found, word)
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// valuesOf leaves out the field names of a text that is JSON. They are no secret, and
// often return as the names of a row's fields.
func valuesOf(text string) []string {
	if !json.Valid([]byte(text)) {
		return []string{text}
	}
	var value any
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&value) // the text is valid
	return appendValues(nil, value)
}

func appendValues(values []string, value any) []string {
	switch value := value.(type) {
	case string:
		values = append(values, value)
	case json.Number:
		values = append(values, value.String())
	case []any:
		for _, item := range value {
			values = appendValues(values, item)
		}
	case map[string]any:
		for _, item := range value {
			values = appendValues(values, item)
		}
	}
	return values
}

// hide replaces each word of a text that is a secret, holds one or is part of one.
func (s secrets) hide(text string) string {
	return wordSyntax.ReplaceAllStringFunc(text, s.hideWord)
}

// hideInError does not wrap err, because unwrapping would show the secrets again.
func (s secrets) hideInError(err error) error { return errors.New(s.hide(err.Error())) }

func (s secrets) hideWord(word string) string {
	for _, secret := range s {
		holdsSecret := len(secret) >= shortestPart && strings.Contains(word, secret)
		isPartOfSecret := len(word) >= shortestPart && strings.Contains(secret, word)
		if word == secret || holdsSecret || isPartOfSecret {
			return hidden
		}
	}
	return word
}

// hideInMessage is like hide for a note or refusal about rows. It leaves the source's
// name, and plain words such as "ticker", without which the advice would make no sense.
func (s *Source) hideInMessage(text string) string {
	rest, _ := strings.CutPrefix(text, s.name)
	name := text[:len(text)-len(rest)]
	return name + wordSyntax.ReplaceAllStringFunc(rest, func(word string) string {
		if plainWord.MatchString(word) {
			return word
		}
		return s.secrets.hideWord(word)
	})
}
