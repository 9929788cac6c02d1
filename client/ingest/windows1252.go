package ingest

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Almost any bytes are valid Windows-1252, so only spelling tells it from other
// code pages. A word's accents must all come from one of these alphabets.
// Icelandic is left out, as its letters are where Turkish has its own, and so
// are š and ž, which are the Macintosh's ö and é.
var alphabets = []string{
	"àâæçéèêëîïôœùûüÿ", // French, Dutch
	"äöüßé",            // German
	"áéíñóúü",          // Spanish
	"àáâãçéêíóôõúü",    // Portuguese
	"àèéìòù",           // Italian
	"àçèéíïòóúü",       // Catalan
	"åæøé",             // Danish, Norwegian
	"åäöé",             // Swedish, Finnish
	"áâäçéëíîóôöúüß",   // any mix of those that Windows-1250 and 1254 read alike
}

func inWord(c byte) bool {
	const noBreakSpace = 0xa0
	return c >= utf8.RuneSelf && c != noBreakSpace || 'a' <= c|0x20 && c|0x20 <= 'z'
}

// wordStart finds where the last, possibly unfinished, word of b starts.
func wordStart(b []byte) int {
	n := len(b)
	for n > 0 && inWord(b[n-1]) {
		n--
	}
	return n
}

// westernPrefix counts the bytes before the first word that does not look
// Western in Windows-1252.
func westernPrefix(b []byte) int {
	for start := 0; start < len(b); start++ {
		end := start
		plain := true
		for ; end < len(b) && inWord(b[end]); end++ {
			plain = plain && b[end] < utf8.RuneSelf
		}
		// A word that is valid UTF-8 betrays a file in two encodings.
		if word := b[start:end]; !plain && (utf8.Valid(word) || !looksWestern(word)) {
			return start
		}
		start = end
	}
	return len(b)
}

func looksWestern(word []byte) bool {
	runes := make([]rune, 0, len(word)+2)
	runes = append(runes, ' ')
	for _, c := range word {
		runes = append(runes, charmap.Windows1252.DecodeByte(c))
	}
	runes = append(runes, ' ')

	var accents []rune
	run := 0
	plain := 0
	for i := 1; i <= len(word); i++ {
		before, r, after := runes[i-1], runes[i], runes[i+1]
		if r < utf8.RuneSelf {
			run = 0
			plain++
			continue
		}
		// Other scripts come as runs of high bytes.
		run++
		if run > 2 && unicode.IsLetter(r) && unicode.IsLetter(before) && unicode.IsLetter(runes[i-2]) || run > 3 {
			return false
		}
		if !unicode.IsLetter(r) || strings.ContainsRune("µºª", r) {
			if !symbolFits(before, r, after, len(word)) {
				return false
			}
			continue
		}
		if !letterFits(before, r, after) {
			return false
		}
		accents = append(accents, unicode.ToLower(r))
	}
	if plain == 0 && len(accents) > 0 {
		return len(word) == 1 && strings.ContainsRune("àèéåøö", accents[0])
	}
	return slices.ContainsFunc(alphabets, func(alphabet string) bool {
		return !slices.ContainsFunc(accents, func(r rune) bool { return !strings.ContainsRune(alphabet, r) })
	})
}

// letterFits catches Central European letters that land on Western ones.
func letterFits(before, r, after rune) bool {
	if unicode.IsUpper(r) && (unicode.IsLower(before) || unicode.IsLetter(before) && unicode.IsLower(after)) {
		return false
	}
	vowelNext := strings.ContainsRune("aeiouyáéíóú", unicode.ToLower(after))
	switch unicode.ToLower(r) {
	case 'è': // č
		return !vowelNext
	case 'ì': // ě
		return !unicode.IsLetter(after)
	case 'ñ': // ń
		return vowelNext
	case 'õ': // ő
		return unicode.ToLower(after) == 'e'
	case 'æ': // ć
		return unicode.IsLetter(after)
	case 'œ': // ś
		return strings.ContainsRune("uil", unicode.ToLower(after))
	}
	return true
}

func symbolFits(before, r, after rune, wordLen int) bool {
	inside := unicode.IsLetter(before) && unicode.IsLetter(after)
	switch r {
	case '’', '´', '·':
		return true
	case '–', '—':
		return !inside || unicode.IsUpper(after)
	case '‘', '“', '”', '«', '»', '…', '•', '®', '™', '©', '°', 'º', 'ª', '€', '§', '±', '×', '‰':
		return !inside
	case '„', '¡', 'µ':
		return !unicode.IsLetter(before)
	case '¿': // ż
		return !unicode.IsLetter(before) && unicode.IsUpper(after)
	case '²', '³': // ł
		return !unicode.IsLetter(after) && (before == 'm' || before == ' ')
	case '£', '¥', '¢', '¼', '½', '¾', '÷': // as in £bn, and unlike Łukasz
		return wordLen <= 3 && !inside && after < utf8.RuneSelf && before < utf8.RuneSelf
	}
	return false
}
