//! Where a connection's frames go.

use std::cell::RefCell;
use std::ops::Deref;

use traffic::Policer;

use crate::PortId;

/// Up to [`Stack::MAX`] MPLS labels, top first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stack {
    depth: u8,
    labels: [u32; Self::MAX],
}

impl Stack {
    /// The deepest stack that can be matched or written.
    pub const MAX: usize = 8;

    #[inline(always)]
    pub(crate) fn is_single(&self) -> bool {
        self.depth == 1
    }

    /// Zero if it is empty.
    #[inline(always)]
    pub(crate) fn top(&self) -> u32 {
        self.labels[0]
    }
}

impl FromIterator<u32> for Stack {
    /// Takes the first [`Stack::MAX`] labels.
    fn from_iter<I: IntoIterator<Item = u32>>(labels: I) -> Self {
        let mut stack = Self::default();
        for (slot, label) in stack.labels.iter_mut().zip(labels) {
            *slot = label;
            stack.depth += 1;
        }
        stack
    }
}

impl Deref for Stack {
    type Target = [u32];

    fn deref(&self) -> &[u32] {
        &self.labels[..self.depth.into()]
    }
}

/// How a branch's frames enter their output. The default is its own queue, at priority 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Lane {
    /// Their flow in the output's traffic manager, or zero.
    pub flow: u32,
    /// Whether that flow marks, so that a push or a pop must carry its marks.
    pub marks: bool,
    /// Whether that flow does nothing unless the output has a backlog, and so can be passed by.
    pub is_passive: bool,
}

/// What the input does to a connection's frames, whatever their branch. Its first and its last
/// field are in its two cache lines.
#[derive(Debug, Clone, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Controls {
    pub(crate) route: Route,
    pub(crate) policer: RefCell<Policer>,
    /// The room of the same port that the reverse connection leaves by, if its congestion sets BECN.
    pub(crate) reverse_room: Option<u16>,
}

const _: () = assert!(size_of::<Controls>() == 128);

/// One output of a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Branch {
    /// The port that it leaves by.
    pub port: PortId,
    /// What replaces the input label. An empty stack pops it. For Frame Relay it is one DLCI, and
    /// for ATM one [`CellLabel`](crate::CellLabel).
    pub labels: Stack,
    /// How it is queued.
    pub lane: Lane,
}

/// The port of the places behind a tree's branches. The last of them has the number of those as its flow.
const VACANT: PortId = PortId(u16::MAX);

/// All the outputs of a connection. It changes between two bursts, so no frame sees half a change.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Route {
    /// There is no connection.
    #[default]
    None,
    /// One branch with one label: the common case, which needs no pointer.
    Swap {
        /// The output port.
        port: PortId,
        /// The output label.
        label: u32,
    },
    /// The same, through the output's traffic manager.
    Managed {
        /// The output port.
        port: PortId,
        /// The output label.
        label: u32,
        /// How it is queued.
        lane: Lane,
    },
    /// Any other branches.
    Tree(Box<[Branch]>),
    /// One of those, behind a policer.
    Controlled(Box<Controls>),
}

impl Route {
    /// The route with these branches.
    pub fn new(mut branches: impl ExactSizeIterator<Item = Branch>) -> Self {
        if branches.len() > 1 {
            return Self::Tree(branches.collect());
        }
        match branches.next() {
            None => Self::None,
            Some(Branch { port, labels, lane }) if labels.len() == 1 && lane.flow == 0 => {
                Self::Swap { port, label: labels[0] }
            }
            Some(Branch { port, labels, lane }) if labels.len() == 1 => {
                Self::Managed { port, label: labels[0], lane }
            }
            Some(branch) => Self::Tree(Box::new([branch])),
        }
    }

    /// The same behind a policer. See [`Controls`] for `reverse_room`.
    pub fn controlled(self, policer: Policer, reverse_room: Option<u16>) -> Self {
        Self::Controlled(Box::new(Controls { route: self, reverse_room, policer: policer.into() }))
    }

    /// Its branches, without any controls.
    #[inline(always)]
    pub fn bare(&self) -> &Self {
        if let Self::Controlled(controls) = self { &controls.route } else { self }
    }

    /// The branches of a tree, and none of any other route.
    #[inline(always)]
    pub(crate) fn tree(&self) -> &[Branch] {
        let Self::Tree(places) = self else { return &[] };
        match places.last() {
            Some(last) if last.port == VACANT => &places[..last.lane.flow as usize],
            _ => places,
        }
    }

    /// Starts to fetch a tree's first branches. The processor follows a longer list by itself.
    #[inline(always)]
    pub(crate) fn fetch_tree(&self) {
        if let Self::Tree(places) = self {
            places.iter().take(8).for_each(|place| dpdk::prefetch(&place.port));
        }
    }

    fn places_mut(&mut self) -> Option<&mut Box<[Branch]>> {
        match self {
            Self::Controlled(controls) => controls.route.places_mut(),
            Self::Tree(places) => Some(places),
            _ => None,
        }
    }

    /// Gives a tree vacant places up to a power of two, so that it can grow where it is.
    #[inline]
    pub(crate) fn make_room(&mut self) {
        if let Some(places) = self.places_mut().filter(|places| !places.len().is_power_of_two()) {
            let mut all = Vec::from(std::mem::take(places));
            let lane = Lane { flow: all.len() as u32, ..Lane::default() };
            all.resize(
                all.len().next_power_of_two(),
                Branch { port: VACANT, labels: Stack::default(), lane },
            );
            *places = all.into();
        }
    }

    /// Puts a branch in a tree's first vacant place.
    pub(crate) fn graft(&mut self, branch: Branch) {
        let count = self.bare().tree().len();
        if let Some(places @ [.., _]) = self.places_mut().and_then(|places| places.get_mut(count..))
        {
            places[places.len() - 1].lane.flow += 1;
            places[0] = branch;
        }
    }

    /// The port and the label of a lone swap that can go to the port's own queue, given whether the port
    /// [is idle](crate::output::Output::is_idle).
    #[inline(always)]
    pub(crate) fn direct_swap(&self, is_idle: bool) -> Option<(PortId, u32)> {
        match *self.bare() {
            Self::Swap { port, label } => Some((port, label)),
            Self::Managed { port, label, lane } if lane.is_passive && is_idle => {
                Some((port, label))
            }
            _ => None,
        }
    }

    /// The port and the labels of a route that has one branch.
    #[inline(always)]
    pub(crate) fn only_branch(&self) -> Option<(PortId, &[u32])> {
        match self.bare() {
            Self::Swap { port, label } | Self::Managed { port, label, .. } => {
                Some((*port, std::slice::from_ref(label)))
            }
            Self::Tree(branches) if branches.len() == 1 => {
                Some((branches[0].port, &branches[0].labels))
            }
            _ => None,
        }
    }

    /// Passes `each` the port, the first label and the flow of every branch.
    #[inline(always)]
    pub(crate) fn for_each_label(&self, mut each: impl FnMut(PortId, u32, u32)) {
        match self.bare() {
            Self::Swap { port, label } => each(*port, *label, 0),
            Self::Managed { port, label, lane } => each(*port, *label, lane.flow),
            tree @ Self::Tree(_) => tree
                .tree()
                .iter()
                .for_each(|branch| each(branch.port, branch.labels.top(), branch.lane.flow)),
            _ => {}
        }
    }

    #[inline(always)]
    pub(crate) fn exists(&self) -> bool {
        !matches!(self, Self::None)
    }
}
