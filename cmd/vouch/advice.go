package main

import (
	"log/slog"
	"regexp"
	"strings"
)

// The packages know nothing of the command line. Where one of their messages advises
// a setting, it names the Go field in full, as in "publisher.Config.Recover". The
// command shows that advice with the flag that sets the field: "--recover".

// settingName matches the full name of a field of a package's configuration.
var settingName = regexp.MustCompile(`\b(?:client|deploy|eventlog|ingest|live|mirror|nats|publisher|revocation)\.\w*(?:Checker|Config|Options|Retention|Scheme)\.([A-Z]\w*)`)

// irregularFlags holds the flags whose names do not follow from their fields' names.
var irregularFlags = map[string]string{
	"deploy.BrokerConfig.ConfigFile":      "--config",
	"eventlog.JetStreamOptions.Domain":    "--js-domain",
	"eventlog.JetStreamOptions.APIPrefix": "--js-api-prefix",
}

// commandNames replaces the other Go names that messages advise with what does the
// same on the command line.
var commandNames = strings.NewReplacer(
	"client.Write.Writers", "vouch writer add",
	"publisher.RequestRoot", "vouch root init",
	"publisher.RequestRenewal", "vouch root renew",
	"publisher.Rotate", "vouch rotate",
	"publisher.ConfirmClock", "vouch confirm-clock",
	"publisher.ReadLeftOut", "vouch left-out",
	"publisher.LeftOut.NameKeys", "--keys",
)

// wordStart matches the place where a new word starts in a name such as EndLine.
var wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])`)

// nameFlags replaces each setting that a message names with its flag.
func nameFlags(message string) string {
	return settingName.ReplaceAllStringFunc(commandNames.Replace(message), func(setting string) string {
		if flag, ok := irregularFlags[setting]; ok {
			return flag
		}
		field := settingName.FindStringSubmatch(setting)[1]
		return "--" + strings.ToLower(wordStart.ReplaceAllString(field, "$1-$2"))
	})
}

// nameFlagsInLog applies nameFlags to the texts and errors of a log record.
func nameFlagsInLog(_ []string, attr slog.Attr) slog.Attr {
	switch value := attr.Value.Any().(type) {
	case string:
		return slog.String(attr.Key, nameFlags(value))
	case error:
		return slog.String(attr.Key, nameFlags(value.Error()))
	}
	return attr
}
