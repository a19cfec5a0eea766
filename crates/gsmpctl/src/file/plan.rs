//! The requests that make a switch's connections those of a file, and touch no other.

use std::fmt;

use admin::feed::Selection;
use gsmp::{
    AddBranch, BranchDeletion, DeleteTree, Endpoint, MoveBranch, Request, Selector, Service,
};

use super::present::Present;
use super::syntax::{Branch, PLAIN, Styles};
use crate::labels::is_path;
use crate::treatment::service_for;

#[derive(Clone, Copy)]
pub enum Change<'a> {
    /// A connection, with all its branches.
    DeleteTree(&'a Endpoint),
    DeleteBranch(&'a Endpoint, &'a Endpoint),
    /// The branch takes the place of the one to this output, so that no frame is lost.
    Move(&'a Branch, &'a Endpoint),
    /// The branch exists, and gets its options anew.
    Update(&'a Branch),
    Add(&'a Branch),
}

/// A file that has passed its checks, and the switch that it is for.
pub struct Planner<'a> {
    /// In the order of their inputs.
    pub branches: &'a [Branch],
    pub styles: &'a Styles,
    /// What each style asks for.
    pub services: &'a [Service],
    pub present: &'a Present,
}

#[derive(Default)]
pub struct Plan<'a> {
    /// Deletions go first, since they free labels and rates for the others.
    pub changes: Vec<Change<'a>>,
    pub unchanged: usize,
}

impl<'a> Planner<'a> {
    /// With `prune`, the connections that the file does not name are deleted.
    pub fn plan(&self, prune: bool) -> Plan<'a> {
        let mut plan = Plan::default();
        for tree in self.branches.chunk_by(|a, b| a.input == b.input) {
            self.plan_connection(tree, &mut plan);
        }
        let inputs = self.present.connections.iter().map(|connection| &connection.input);
        let is_unnamed =
            |input: &&Endpoint| self.branches.binary_search_by(|b| b.input.cmp(input)).is_err();
        plan.changes
            .extend(inputs.filter(|input| prune && is_unnamed(input)).map(Change::DeleteTree));
        plan.changes.sort_by_key(|change| {
            !matches!(change, Change::DeleteTree(_) | Change::DeleteBranch(..))
        });
        plan
    }

    fn plan_connection(&self, tree: &'a [Branch], plan: &mut Plan<'a>) {
        let (input, is_pair) = (&tree[0].input, self.is_bidirectional(&tree[0]));
        let mut outputs = self.present.outputs(input);
        if !outputs.is_empty() && self.must_rebuild(tree, outputs) {
            plan.changes.push(Change::DeleteTree(input));
            outputs = &[];
        }
        let mut stale = outputs.iter().filter(|&output| tree.iter().all(|it| it.output != *output));
        for branch in tree {
            if !outputs.contains(&branch.output) {
                // One request makes both directions.
                if !is_pair || branch.input <= branch.output {
                    self.plan_branch(branch, stale.next(), plan);
                }
            } else if self.differs(branch, &branch.output) {
                plan.changes.push(Change::Update(branch));
            } else {
                plan.unchanged += 1;
            }
        }
        plan.changes.extend(stale.map(|output| Change::DeleteBranch(input, output)));
    }

    fn plan_branch(&self, branch: &'a Branch, stale: Option<&'a Endpoint>, plan: &mut Plan<'a>) {
        let options = &self.styles.all[branch.style].options;
        match stale {
            None => plan.changes.push(Change::Add(branch)),
            Some(old)
                if options.reservation.is_some()
                    || options.replace
                    || self.changes_service(branch, old) =>
            {
                plan.changes.extend([Change::DeleteBranch(&branch.input, old), Change::Add(branch)])
            }
            Some(old) => plan.changes.push(Change::Move(branch, old)),
        }
    }

    fn is_bidirectional(&self, branch: &Branch) -> bool {
        self.styles.all[branch.style].options.bidirectional
    }

    /// Whether no request can make the connection that has `outputs` into `tree`.
    fn must_rebuild(&self, tree: &[Branch], outputs: &[Endpoint]) -> bool {
        let (first @ Branch { input, output, .. }, present) = (&tree[0], self.present);
        let was_pair =
            |from: &Endpoint, to: &Endpoint| present.extras(from, to).map(|it| it.is_bidirectional);
        if self.is_bidirectional(first) {
            let reverse = Branch { input: output.clone(), output: input.clone(), ..*first };
            return [first, &reverse].into_iter().any(|branch| {
                present.outputs(&branch.input) != std::slice::from_ref(&branch.output)
                    || was_pair(&branch.input, &branch.output) == Some(false)
                    || self.changes_service(branch, &branch.output)
            });
        }
        // A connection has one policer, so a tree's branches cannot change theirs one by one.
        let changes_policer = |branch: &Branch| {
            outputs.len() > 1
                && !matches!(
                    self.selection(input, &branch.output),
                    None | Some(Selection::Priority(_))
                )
                && self.differs(branch, &branch.output)
        };
        let mut kept = tree.iter().filter(|branch| outputs.contains(&branch.output));
        tree.len() > 1 && was_pair(input, &outputs[0]) == Some(true)
            || kept.any(|branch| {
                self.changes_service(branch, &branch.output) || changes_policer(branch)
            })
    }

    fn selection(&self, input: &Endpoint, output: &Endpoint) -> Option<&Selection> {
        self.present.extras(input, output)?.selection.as_ref()
    }

    /// A branch keeps its service for life (RFC 3292 section 10.3).
    fn changes_service(&self, branch: &Branch, old: &Endpoint) -> bool {
        matches!(self.selection(&branch.input, old), Some(&Selection::Service(spec, ..))
            if self.services[branch.style].output != Selector::Service(spec))
    }

    /// Whether the branch to `old` has other QoS. Where that cannot be known, a line's QoS is sent
    /// again, and a line without any changes nothing.
    fn differs(&self, branch: &Branch, old: &Endpoint) -> bool {
        let wanted = &self.services[branch.style];
        match self.selection(&branch.input, old) {
            None => *wanted != self.services[PLAIN],
            Some(selection) => {
                service_for(selection).as_ref() != Some(wanted)
                    || self.present.extras(&branch.input, old).is_some_and(|it| it.is_outdated)
            }
        }
    }

    pub fn request(&self, change: Change<'_>) -> Request {
        let session =
            |end: &Endpoint| self.present.port(end.port).map(|it| it.session).unwrap_or_default();
        match change {
            Change::DeleteTree(input) => {
                Request::DeleteTree(DeleteTree::new(session(input), input.clone()))
            }
            Change::DeleteBranch(input, output) => {
                Request::DeleteBranches(vec![BranchDeletion::new(
                    session(input),
                    input.clone(),
                    output.clone(),
                )])
            }
            Change::Move(Branch { input, output, style, .. }, old) => {
                let mut moved =
                    MoveBranch::new(session(input), input.clone(), old.clone(), output.clone());
                (moved.service, moved.is_path) = (self.services[*style].clone(), is_path(input));
                Request::MoveOutput(moved.into())
            }
            Change::Update(branch) | Change::Add(branch) => {
                let Branch { input, output, style, .. } = branch;
                let mut add = AddBranch::new(session(input), input.clone(), output.clone());
                (add.service, add.is_path) = (self.services[*style].clone(), is_path(input));
                if let Change::Add(_) = change {
                    self.styles.all[*style].options.set_flags(&mut add);
                }
                Request::AddBranch(add)
            }
        }
    }

    /// The change as the words of a `gsmpctl` command.
    pub fn describe(&self, change: Change<'a>) -> impl fmt::Display {
        let (words, branch) = match change {
            Change::DeleteTree(input) => (format!("delete {input}"), None),
            Change::DeleteBranch(input, output) => (format!("delete {input} {output}"), None),
            Change::Move(it, old) => {
                (format!("move-output {} {old} {}", it.input, it.output), Some(it))
            }
            Change::Update(it) | Change::Add(it) => {
                (format!("add {} {}", it.input, it.output), Some(it))
            }
        };
        match branch.filter(|branch| branch.style != PLAIN) {
            Some(branch) => format!("{words} {}", self.styles.all[branch.style].text),
            None => words,
        }
    }
}

impl Change<'_> {
    /// The line that asks for it, or 0.
    pub fn line(self) -> u32 {
        match self {
            Self::Move(branch, _) | Self::Update(branch) | Self::Add(branch) => branch.line,
            Self::DeleteTree(_) | Self::DeleteBranch(..) => 0,
        }
    }
}
