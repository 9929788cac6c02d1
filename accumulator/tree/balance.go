package tree

// Groups stay between half and twice their target size (§4.1). The target moves
// with the number of keys, so groups that no write touches drift towards those
// bounds, and groups that were cut together would all reach them together. To
// keep an update's work in proportion to its writes, a group is put right as
// soon as it leaves a narrower, comfortable range: at once if it is being
// changed anyway, and otherwise a few per update. The target cannot drift from
// that range to the bounds in fewer writes than it takes to clear them all.

func tooSmall(size, target int) bool { return 3*size < 2*target }
func tooLarge(size, target int) bool { return 2*size > 3*target }

// regroup returns the old groups of a level that an update replaces, and the
// new ones, given the changes to their members and how many entries changed.
func (e *edit) regroup(level int, layout Layout, changes []change, entries int) ([]run, []*node) {
	target := e.new.counts[level]
	var drifted []string
	if level < layout.top() {
		target = max(layout.Target(level, e.new.counts[0], e.new.counts[level]), 1)
		drifted = e.drifted(level, target, 2+entries)
	}
	runs := e.fill(level, e.runs(level, changes, drifted), target)
	return runs, cut(runs, target)
}

// drifted returns the starts of the old groups to put right in this update:
// any that is out of bounds, and up to budget that are uncomfortable.
func (e *edit) drifted(level, target, budget int) (starts []string) {
	if e.anew || e.old.settled[level] == target {
		e.new.settled[level] = target
		return nil
	}
	e.new.settled[level] = target
	if e.old.counts[level+1] == 1 && tooSmall(e.old.counts[level], target) {
		return nil // alone at its level, it has nobody to merge with
	}
	for g := range e.old.from(level, "") {
		switch size := len(g.members); {
		case !tooSmall(size, target) && !tooLarge(size, target):
		case budget > 0 || 2*size < target || size > 2*target:
			starts = append(starts, g.key)
			budget--
		default:
			e.new.settled[level] = 0
		}
	}
	return starts
}

// fill joins each run that is too small with its neighbours. Cutting the result
// evenly then amounts to the paper's merge, or to its borrow.
func (e *edit) fill(level int, runs []run, target int) []run {
	var filled []run
	for len(runs) > 0 {
		r := runs[0]
		runs = runs[1:]
		for !e.anew && len(r.members) > 0 && tooSmall(len(r.members), target) {
			if next := e.old.after(level, r.lastOld().key); next != nil {
				if len(runs) > 0 && runs[0].old[0] == next {
					r, runs = r.join(runs[0]), runs[1:]
				} else {
					r = r.join(untouched(next))
				}
			} else if previous := e.old.before(level, r.old[0].key); previous == nil {
				break
			} else if n := len(filled) - 1; n >= 0 && filled[n].lastOld() == previous {
				r, filled = filled[n].join(r), filled[:n]
			} else {
				r = untouched(previous).join(r)
			}
		}
		filled = append(filled, r)
	}
	return filled
}

// cut makes groups of the runs, splitting evenly those that are too large.
func cut(runs []run, target int) (groups []*node) {
	for _, r := range runs {
		size := len(r.members)
		pieces := min(size, 1)
		if tooLarge(size, target) {
			pieces = (size + target/2) / target
		}
		for i := range pieces {
			groups = append(groups, newGroup(r.members[i*size/pieces:(i+1)*size/pieces]))
		}
	}
	return groups
}
