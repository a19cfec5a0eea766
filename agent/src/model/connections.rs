//! All connections, by input and by output.

use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::ops::{Bound, RangeInclusive};

use foldhash::HashMap;
use gsmp::{Endpoint, Failure, Label, PortNumber};
use smallvec::SmallVec;

use super::keys::{Key, Keys};
use super::qos::ContractId;
use super::tops::Tops;

/// The most branches of one connection.
pub const MAX_BRANCHES: usize = 2048;

/// What a branch has besides its two ends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Treatment {
    /// Whether it was made with the B flag, and so must stay its connection's only branch.
    pub is_bidirectional: bool,
    pub contract: ContractId,
}

#[derive(Debug, Clone, Copy)]
struct Branch {
    output: Key,
    treatment: Treatment,
}

/// Never empty: there is no connection without a branch (section 4.1).
type Branches = SmallVec<[Branch; 1]>;

/// A place among a port's connections, which stays valid while they change.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cursor {
    start: Bound<Key>,
    last: Key,
}

impl Cursor {
    pub fn new(port: PortNumber) -> Self {
        Self::within(port, 0..=u32::MAX)
    }

    /// For those of all ports.
    pub fn everywhere() -> Self {
        Self { start: Bound::Unbounded, last: *Key::ALL.end() }
    }

    /// For only the one with this key.
    pub fn at(key: Key) -> Self {
        Self { start: Bound::Included(key), last: key }
    }

    /// For only the labels with these numbers.
    pub fn within(port: PortNumber, numbers: RangeInclusive<u32>) -> Self {
        Self {
            start: Bound::Included(Key::new(port, *numbers.start())),
            last: Key::new(port, *numbers.end()),
        }
    }
}

#[derive(Default)]
pub(crate) struct Connections {
    by_input: BTreeMap<Key, Branches>,
    /// The output and the input of every branch.
    by_output: BTreeSet<(Key, Key)>,
    /// How many of each port's connections have a stack as their input label.
    stacked: HashMap<PortNumber, usize>,
    stacked_tops: Tops,
    /// The inputs of the ATM channels that have begun or ceased to share an output, and of the
    /// connections whose opposite direction has changed.
    bystanders: Vec<Key>,
    ended_contracts: Vec<ContractId>,
    keys: Keys,
}

#[derive(Clone, Copy)]
pub(crate) struct Connection<'a> {
    branches: &'a [Branch],
    keys: &'a Keys,
}

impl Connection<'_> {
    /// In the order in which they were added.
    pub fn branches(
        &self,
    ) -> impl ExactSizeIterator<Item = (Endpoint, Treatment)> + DoubleEndedIterator {
        self.branches.iter().map(|branch| (self.keys.endpoint(branch.output), branch.treatment))
    }

    pub fn branch(&self, output: &Endpoint) -> Option<Treatment> {
        let key = self.keys.find(output)?;
        self.branches.iter().find(|branch| branch.output == key).map(|branch| branch.treatment)
    }

    pub fn is_bidirectional(&self) -> bool {
        self.branches[0].treatment.is_bidirectional
    }

    /// Whether it takes another branch.
    pub fn check_growth(&self) -> Result<(), Failure> {
        if self.branches.len() >= MAX_BRANCHES {
            Err(Failure::TooManyBranches)
        } else if self.is_bidirectional() {
            Err(Failure::BranchOnBidirectional)
        } else {
            Ok(())
        }
    }
}

impl Connections {
    #[inline]
    pub fn get(&self, input: &Endpoint) -> Option<Connection<'_>> {
        let branches = self.by_input.get(&self.keys.find(input)?)?;
        Some(Connection { branches, keys: &self.keys })
    }

    /// The first connection after `cursor`, which moves on to it.
    pub fn next(&self, cursor: &mut Cursor) -> Option<(Endpoint, Connection<'_>)> {
        let (&key, branches) =
            self.by_input.range((cursor.start, Bound::Included(cursor.last))).next()?;
        cursor.start = Bound::Excluded(key);
        Some((self.keys.endpoint(key), Connection { branches, keys: &self.keys }))
    }

    /// The inputs of up to `limit` connections after `cursor`, all of one port. It moves on with them.
    pub fn next_inputs(
        &self,
        cursor: &mut Cursor,
        limit: usize,
    ) -> impl Iterator<Item = (Key, Endpoint)> {
        let keys =
            self.by_input.range((cursor.start, Bound::Included(cursor.last))).map(|(&key, _)| key);
        let port = keys.clone().next().map(Key::port);
        keys.take_while(move |key| Some(key.port()) == port).take(limit).map(|key| {
            cursor.start = Bound::Excluded(key);
            (key, self.keys.endpoint(key))
        })
    }

    /// The input of some connection that has a branch on `port`.
    pub fn any_leaving_by(&self, port: PortNumber) -> Option<Endpoint> {
        self.leaving_in(Key::all_of(port)).next()
    }

    /// The inputs of the connections that have a branch to `output`.
    pub fn leaving_at(&self, output: &Endpoint) -> impl Iterator<Item = Endpoint> {
        self.keys.find(output).into_iter().flat_map(|key| self.leaving_in(key..=key))
    }

    fn leaving_in(&self, outputs: RangeInclusive<Key>) -> impl Iterator<Item = Endpoint> {
        inputs_of(&self.by_output, outputs).map(|input| self.keys.endpoint(input))
    }

    /// The next input whose route is out of date because another's branch has come or gone.
    #[inline]
    pub fn take_bystander(&mut self) -> Option<Endpoint> {
        let key = std::iter::from_fn(|| self.bystanders.pop())
            .find(|key| self.by_input.contains_key(key))?;
        Some(self.keys.endpoint(key))
    }

    /// The next contract that no branch has any more.
    #[inline]
    pub fn take_ended_contract(&mut self) -> Option<ContractId> {
        std::iter::from_fn(|| self.ended_contracts.pop())
            .find(|&contract| contract != ContractId::default())
    }

    /// Whether a connection enters `port` with one of `tops` as its top label.
    pub fn any_entering_in(&self, port: PortNumber, tops: RangeInclusive<u32>) -> bool {
        let plain = Key::new(port, *tops.start())..=Key::new(port, *tops.end());
        self.by_input.range(plain).next().is_some() || self.stacked_tops.any_in(port, tops)
    }

    /// How many of a port's connections have a stack as their input label.
    pub fn stacked_at(&self, port: PortNumber) -> usize {
        self.stacked.get(&port).copied().unwrap_or(0)
    }

    pub fn count(&self) -> usize {
        self.by_input.len()
    }

    pub fn branch_count(&self) -> usize {
        self.by_output.len()
    }

    /// Adds a branch, and its connection if that is new. A branch that exists gets the treatment.
    #[inline]
    pub fn add(&mut self, input: &Endpoint, output: &Endpoint, treatment: Treatment) {
        let (input_key, output_key) = (self.keys.hold(input), self.keys.hold(output));
        let branches = self.by_input.entry(input_key).or_default();
        if branches.is_empty() && matches!(input.label, Label::Stack(_)) {
            *self.stacked.entry(input.port).or_default() += 1;
            self.stacked_tops.add(input);
        }
        // A branch that has moved may have kept its contract.
        self.ended_contracts.retain(|&ended| ended != treatment.contract);
        if self.by_output.insert((output_key, input_key)) {
            branches.push(Branch { output: output_key, treatment });
            self.bystanders.extend(only_other(&self.by_output, output_key, input_key));
        } else {
            for branch in branches.iter_mut().filter(|branch| branch.output == output_key) {
                let old = std::mem::replace(&mut branch.treatment, treatment);
                self.ended_contracts
                    .extend(Some(old.contract).filter(|&old| old != treatment.contract));
                self.bystanders.extend(old.is_bidirectional.then_some(output_key));
            }
            self.keys.release(input_key);
            self.keys.release(output_key);
        }
    }

    /// Removes a connection.
    pub fn remove(&mut self, input: &Endpoint) {
        self.remove_where(input, |_| true);
    }

    /// Removes one branch, and its connection if it was the last.
    pub fn remove_branch(&mut self, input: &Endpoint, output: &Endpoint) {
        let key = self.keys.find(output);
        self.remove_where(input, |output| Some(output) == key);
    }

    /// Removes a connection's branches on `port`, and the connection if it has no other.
    pub fn remove_branches_on(&mut self, input: &Endpoint, port: PortNumber) {
        self.remove_where(input, |output| output.port() == port);
    }

    fn remove_where(&mut self, input: &Endpoint, is_doomed: impl Fn(Key) -> bool) {
        let Some(key) = self.keys.find(input) else { return };
        let btree_map::Entry::Occupied(mut entry) = self.by_input.entry(key) else { return };
        entry.get_mut().retain(|branch| {
            let doomed = is_doomed(branch.output);
            if doomed {
                self.by_output.remove(&(branch.output, key));
                self.bystanders.extend(only_other(&self.by_output, branch.output, key));
                self.bystanders.extend(branch.treatment.is_bidirectional.then_some(branch.output));
                self.ended_contracts.push(branch.treatment.contract);
                self.keys.release(branch.output);
                self.keys.release(key);
            }
            !doomed
        });
        if entry.get().is_empty() {
            entry.remove();
            if matches!(input.label, Label::Stack(_)) {
                self.stacked.entry(input.port).and_modify(|count| *count -= 1);
                self.stacked_tops.remove(input);
            }
        }
    }
}

fn inputs_of(
    branches: &BTreeSet<(Key, Key)>,
    outputs: RangeInclusive<Key>,
) -> impl Iterator<Item = Key> {
    let wanted = (*outputs.start(), *Key::ALL.start())..=(*outputs.end(), *Key::ALL.end());
    branches.range(wanted).map(|&(_, input)| input)
}

/// The one connection besides `input` that leaves on an ATM channel, if there is just one.
#[inline]
fn only_other(branches: &BTreeSet<(Key, Key)>, output: Key, input: Key) -> Option<Key> {
    let mut others = output
        .is_atm_channel()
        .then(|| inputs_of(branches, output..=output))?
        .filter(|&other| other != input);
    others.next().filter(|_| others.next().is_none())
}
