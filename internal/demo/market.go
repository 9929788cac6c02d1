package demo

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/vouch/vouch/client/ingest"
)

// A quote is the value that the market publishes under a symbol.
type quote struct {
	Symbol string `json:"symbol"`
	Name   string `json:"name"`
	Price  string `json:"price"`
	Change string `json:"change"` // since the opening
}

// A stock has a real symbol and name, and made-up prices in cents.
type stock struct {
	symbol, name   string
	opening, price float64
}

// A market moves its stocks' prices at random.
type market struct{ stocks []stock }

func newMarket() *market {
	return &market{[]stock{
		{symbol: "AAPL", name: "Apple", opening: 19124},
		{symbol: "MSFT", name: "Microsoft", opening: 40256},
		{symbol: "BRK.B", name: "Berkshire Hathaway B", opening: 35666},
		{symbol: "NVDA", name: "NVIDIA", opening: 13138},
		{symbol: "AMZN", name: "Amazon", opening: 15342},
		{symbol: "GOOGL", name: "Alphabet A", opening: 14036},
		{symbol: "META", name: "Meta Platforms", opening: 35396},
		{symbol: "TSLA", name: "Tesla", opening: 24848},
		{symbol: "JPM", name: "JPMorgan Chase", opening: 17010},
		{symbol: "V", name: "Visa", opening: 26035},
		{symbol: "MA", name: "Mastercard", opening: 42651},
		{symbol: "UNH", name: "UnitedHealth", opening: 52647},
		{symbol: "JNJ", name: "Johnson & Johnson", opening: 15674},
		{symbol: "LLY", name: "Eli Lilly", opening: 58292},
		{symbol: "PFE", name: "Pfizer", opening: 2879},
		{symbol: "MRK", name: "Merck", opening: 10902},
		{symbol: "XOM", name: "Exxon Mobil", opening: 9998},
		{symbol: "CVX", name: "Chevron", opening: 14916},
		{symbol: "WMT", name: "Walmart", opening: 5255},
		{symbol: "COST", name: "Costco", opening: 66008},
		{symbol: "HD", name: "Home Depot", opening: 34655},
		{symbol: "PG", name: "Procter & Gamble", opening: 14654},
		{symbol: "KO", name: "Coca-Cola", opening: 5893},
		{symbol: "PEP", name: "PepsiCo", opening: 16984},
		{symbol: "MCD", name: "McDonald's", opening: 29651},
		{symbol: "BF.B", name: "Brown-Forman B", opening: 5710},
		{symbol: "NKE", name: "Nike", opening: 10857},
		{symbol: "DIS", name: "Walt Disney", opening: 9029},
		{symbol: "NFLX", name: "Netflix", opening: 48688},
		{symbol: "IBM", name: "IBM", opening: 16355},
		{symbol: "INTC", name: "Intel", opening: 5025},
		{symbol: "AMD", name: "AMD", opening: 14741},
		{symbol: "ORCL", name: "Oracle", opening: 10543},
		{symbol: "BA", name: "Boeing", opening: 26066},
		{symbol: "MMM", name: "3M", opening: 10932},
		{symbol: "T", name: "AT&T", opening: 1678},
	}}
}

// row labels the quote as simulated within the value, where it is signed.
func (s *stock) row() ingest.Row {
	var value bytes.Buffer
	e := json.NewEncoder(&value)
	e.SetEscapeHTML(false)
	q := quote{s.symbol, s.name + " (simulated)", fmt.Sprintf("%.2f", s.price/100), fmt.Sprintf("%+.2f", (s.price-s.opening)/100)}
	if err := e.Encode(q); err != nil {
		panic(err) // strings always encode
	}
	return ingest.Row{Key: s.symbol, Value: bytes.TrimSpace(value.Bytes())}
}

// open returns every stock's opening quote.
func (m *market) open() (rows []ingest.Row) {
	for i := range m.stocks {
		s := &m.stocks[i]
		s.price = s.opening
		rows = append(rows, s.row())
	}
	return rows
}

// tick moves a few stocks, each by a cent or more. A weak pull towards the opening price keeps
// the quotes plausible however long the market runs.
func (m *market) tick() (rows []ingest.Row) {
	const volatility = 0.0004
	const pull = 0.002
	const moved = 4
	for _, i := range rand.Perm(len(m.stocks))[:moved] {
		s := &m.stocks[i]
		move := s.opening*volatility*rand.NormFloat64() + pull*(s.opening-s.price)
		s.price += math.Copysign(max(1, math.Round(math.Abs(move))), move)
		rows = append(rows, s.row())
	}
	return rows
}
