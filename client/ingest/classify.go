package ingest

// A rowKind says how a line under the header is treated.
type rowKind int

const (
	plainRow    rowKind = iota // a row, good or bad
	doubtfulRow                // a good row if the table goes on, and ambiguous if not
	footerLine                 // skipped if the table has ended, and refused if not
	totalRow                   // a good row in form, but plainly a total wherever it stands
)

// lineTraits is all that decides whether a line is a row or a footer.
type lineTraits struct {
	// The table above the line.
	columns     int
	rowsAbove   int
	usualWords  int  // the most words in the first cell of any row above
	underFooter bool // the line before was taken for a footer
	afterBlank  bool // a blank line comes just before
	setApart    bool // afterBlank, in a file that is not double-spaced

	// The line's first cell.
	words       int
	remark      bool // it is written like a comment or label, and no row above is
	total       bool // it names a total, and no row above does
	capitalised bool // it is written like a name

	// The line's label, which is its key or its first cell. The first two are false
	// if the label of a row above ends in "total".
	endsInTotal, startsWithTotal bool
	labelIsCode                  bool // it is a ticker, number or date
	labelWords                   int

	// The whole line.
	newGap     bool // it has no value in a column where every row above has one
	holdsSum   bool // a cell is the sum of the column above it; sought only with newGap or a total's label
	strayProse bool // its only cell is a long text, and is not the first
	makesRow   bool // it has a key and the right number of cells
	oneCell    bool // only its first cell is filled
	drawn      bool // it is a rule, such as -----
	endMark    bool // it says END or EOF, or starts with #
	brokenRow  bool // it has a cell too many, or another separator
	badQuoting bool
	holdsData  bool // some cell is a number, date or code
}

// classify decides how a line is treated. In each list of rules, the first that
// applies decides.
func classify(t lineTraits) rowKind {
	if t.makesRow {
		return classifyGoodRow(t)
	}
	return classifyBadRow(t)
}

func classifyGoodRow(t lineTraits) rowKind {
	switch {
	case t.rowsAbove == 0:
		return plainRow // There is nothing yet for it to differ from.
	case t.isLabelledTotal() && !t.oneCell:
		return totalRow
	case t.isLongNameWithoutValue():
		return doubtfulRow
	case t.isPaddedNote(), t.continuesPaddedFooter():
		return footerLine
	case t.remark, t.total, t.isSentenceUnderCodes(), t.isLoneLabel(), t.couldBeTotal():
		return doubtfulRow
	default:
		return plainRow
	}
}

// classifyBadRow returns plainRow for a line that is to be refused. A row that was
// cut short, or has lost its key, must not pass for a footer.
func classifyBadRow(t lineTraits) rowKind {
	switch {
	case t.drawn, t.strayProse:
		return footerLine
	case t.brokenRow:
		return plainRow
	case t.remark, t.total, t.endsInTotal, t.isLoneEndMark(), t.isLonePhrase(), t.isProse():
		return footerLine
	default:
		return plainRow
	}
}

// isSentence reports whether the first cell is much longer than those above it.
func (t lineTraits) isSentence() bool {
	return t.words >= t.usualWords+2
}

// isSentenceUnderCodes matches a sentence in a column of single words, such as symbols.
func (t lineTraits) isSentenceUnderCodes() bool {
	return t.isSentence() && t.usualWords == 1
}

// isLabelledTotal matches "Account Total,--,--,30.00". TOTAL alone may be a ticker,
// unless the figures add up.
func (t lineTraits) isLabelledTotal() bool {
	unlikeRows := t.newGap || t.labelWords > 1 && t.usualWords == 1
	return t.endsInTotal && (t.holdsSum || unlikeRows && !t.labelIsCode)
}

// couldBeTotal matches a row that has some of the signs of a total.
func (t lineTraits) couldBeTotal() bool {
	labelStandsOut := t.startsWithTotal && (t.newGap || t.usualWords == 1)
	return t.endsInTotal || labelStandsOut || t.holdsSum && !t.labelIsCode
}

// isLongNameWithoutValue matches "Gamma Ray Corp," directly under rows of two cells.
func (t lineTraits) isLongNameWithoutValue() bool {
	joinsTable := !t.afterBlank && !t.underFooter
	isName := t.isSentence() && t.capitalised && !t.remark
	return t.oneCell && t.columns == 2 && isName && joinsTable
}

// isPaddedNote matches "End of report,,", which a spreadsheet has filled out to the
// table's width.
func (t lineTraits) isPaddedNote() bool {
	standsOut := t.isSentenceUnderCodes() && t.columns > 1 || t.isSentence() && t.afterBlank
	return t.oneCell && (t.remark || t.drawn || standsOut)
}

// continuesPaddedFooter matches a few more words under a footer line.
func (t lineTraits) continuesPaddedFooter() bool {
	return t.oneCell && t.words > 1 && t.underFooter
}

// isLoneLabel matches a first cell that is unlike those above, with nothing beside it.
func (t lineTraits) isLoneLabel() bool {
	unlikeRows := t.words > t.usualWords || t.words > 1 && t.setApart
	return t.oneCell && t.columns > 1 && unlikeRows
}

// isLoneEndMark matches "EOF" or "#comment" with nothing beside it.
func (t lineTraits) isLoneEndMark() bool {
	return t.oneCell && t.endMark
}

// isLonePhrase matches "(2 rows)": several words that cannot be the start of a row.
func (t lineTraits) isLonePhrase() bool {
	unlikeRows := t.words > t.usualWords || t.afterBlank
	return t.oneCell && t.words > 1 && unlikeRows && !t.badQuoting
}

// isProse matches text that has been split at its own commas.
func (t lineTraits) isProse() bool {
	return (t.isSentenceUnderCodes() || t.underFooter) && !t.holdsData
}
