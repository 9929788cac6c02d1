package tree

// Groups stay between half and twice their target size (§4.1). The target moves
// with the number of keys, so groups that no write touches approach those bounds,
// and groups that were cut together would all reach them together.
//
// To keep an update's work in proportion to its writes, a group is rebalanced as
// soon as it is below 2/3 or above 3/2 of the target: at once if it is being
// changed anyway, and otherwise a few groups per update. Moving the target from
// those thresholds to the bounds takes more writes than rebalancing every group.

func tooSmall(size, target int) bool    { return 3*size < 2*target }
func tooLarge(size, target int) bool    { return 2*size > 3*target }
func outOfBounds(size, target int) bool { return 2*size < target || size > 2*target }

// regroup returns the old groups of a level that an update replaces, and the
// new ones, given the changes to their members and how many entries changed.
func (e *edit) regroup(level int, layout Layout, changes []change, entries int) ([]run, []*node) {
	target := e.new.counts[level]
	var unbalanced []string
	if level < layout.top() {
		target = max(layout.Target(level, e.new.counts[0], e.new.counts[level]), 1)
		unbalanced = e.groupsToRebalance(level, target, 2+entries)
	}
	runs := e.joinSmallRuns(level, e.runs(level, changes, unbalanced), target)
	return runs, cut(runs, target)
}

// groupsToRebalance returns the starts of the old groups to rebalance in this
// update: all that are below half or above twice the target, and up to budget
// that are below 2/3 or above 3/2 of it.
func (e *edit) groupsToRebalance(level, target, budget int) (starts []string) {
	e.new.balancedFor[level] = target
	if e.reshaped || e.old.balancedFor[level] == target {
		return nil
	}
	if e.old.counts[level+1] == 1 && tooSmall(e.old.counts[level], target) {
		return nil // the level's only group has no neighbour to merge with
	}
	for g := range e.old.from(level, "") {
		size := len(g.members)
		if !tooSmall(size, target) && !tooLarge(size, target) {
			continue
		}
		if budget > 0 || outOfBounds(size, target) {
			starts = append(starts, g.key)
			budget--
		} else {
			e.new.balancedFor[level] = 0 // the next update must look again
		}
	}
	return starts
}

// joinSmallRuns joins each run that is too small with the groups after it or,
// at the end of the level, before it. Cutting the result evenly then amounts to
// the paper's merge, or to its borrow.
func (e *edit) joinSmallRuns(level int, runs []run, target int) []run {
	if e.reshaped {
		return runs // one run holds the whole level
	}
	var joined []run
	for len(runs) > 0 {
		r := runs[0]
		runs = runs[1:]
		for len(r.members) > 0 && tooSmall(len(r.members), target) {
			next := e.old.after(level, r.lastOld().key)
			previous := e.old.before(level, r.old[0].key)
			if next == nil && previous == nil {
				break
			}
			// A neighbour that is being replaced too has a run of its own already.
			last := len(joined) - 1
			switch {
			case next != nil && len(runs) > 0 && runs[0].old[0] == next:
				r = r.join(runs[0])
				runs = runs[1:]
			case next != nil:
				r = r.join(untouched(next))
			case last >= 0 && joined[last].lastOld() == previous:
				r = joined[last].join(r)
				joined = joined[:last]
			default:
				r = untouched(previous).join(r)
			}
		}
		joined = append(joined, r)
	}
	return joined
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
