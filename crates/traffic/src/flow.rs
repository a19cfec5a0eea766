//! What an output knows of a branch, or of a class of them.

use serde::{Deserialize, Serialize};

use crate::store::List;
use crate::{Bucket, Part, Policer, Unit};

/// The most flows of a port. Number 0 is not used.
pub const MAX_FLOWS: usize = 1 << 21;
/// How many flows a page has.
pub const FLOW_PAGE: usize = 1024;

/// The flows of consecutive numbers.
pub type FlowPage = Box<[Flow]>;

/// How a flow's frames are queued.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FlowSettings {
    /// Its room, or `None` for its class's.
    pub room: Option<u16>,
    /// The flow whose regulator it shares, or zero.
    pub class: u32,
    /// Whether its frames are marked while they meet congestion.
    pub marks: bool,
    /// Whether all its frames are discarded above the room's threshold, and not only the eligible.
    pub discards_all: bool,
    /// Whether its AAL5 frames are discarded whole, in any room.
    pub discards_packets: bool,
}

/// What limits a flow or a class.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegulatorSettings {
    /// In series.
    pub policers: [Policer; 2],
    /// A frame waits until both allow it.
    pub shaper: [Bucket; 2],
}

impl RegulatorSettings {
    /// Whether one that was read from a file is safe to use.
    pub fn is_sound(&self) -> bool {
        self.policers.iter().all(Policer::is_sound) && self.shaper.iter().all(Bucket::is_sound)
    }

    /// Whether it delays frames.
    pub fn shapes(&self) -> bool {
        self.shaper.iter().any(Bucket::is_on)
    }
}

/// A regulator, and the frames that it holds.
#[derive(Debug)]
pub struct Regulator {
    pub(crate) settings: RegulatorSettings,
    pub(crate) frames: List,
}

/// What was offered to a flow, or to the members of a class.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FlowCounters {
    /// Cells or frames.
    pub arrived: u64,
    /// Those of them that were refused.
    pub discards: u64,
}

/// The fate of the AAL5 frame under way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Fate {
    #[default]
    Undecided,
    Passing,
    /// It has lost a cell. Only its last goes on, which keeps it apart from the next frame.
    Cut,
    Discarded,
}

impl Fate {
    /// Says whether a cell that a policer has condemned must go on all the same.
    pub fn spares(&mut self, unit: Unit) -> bool {
        matches!((*self, unit.part), (Self::Passing | Self::Cut, Part::Last))
            || self.admits(unit, false, false)
    }

    /// Says whether a cell goes on. `is_welcome` is whether a new frame would be.
    pub fn admits(&mut self, unit: Unit, is_welcome: bool, has_room: bool) -> bool {
        let (next, admits) = match (*self, unit.part) {
            (_, Part::Whole) => return has_room,
            (Self::Undecided, _) if !(is_welcome && has_room) => (Self::Discarded, false),
            (Self::Discarded, _) => (Self::Discarded, false),
            (_, Part::Last) => (Self::Undecided, true),
            (Self::Undecided | Self::Passing, _) if has_room => (Self::Passing, true),
            _ => (Self::Cut, false),
        };
        *self = if unit.part == Part::Last { Self::Undecided } else { next };
        admits
    }
}

/// A branch or a class. The default is one that does not exist.
#[derive(Debug, Default)]
pub struct Flow {
    pub(crate) settings: FlowSettings,
    pub(crate) regulator: Option<Box<Regulator>>,
    pub(crate) fate: Fate,
    pub(crate) counters: FlowCounters,
}

impl Flow {
    /// A flow for [`Manager::exchange_flow`](crate::Manager::exchange_flow).
    pub fn new(settings: FlowSettings, regulator: RegulatorSettings) -> Self {
        let is_on = regulator.shapes() || regulator.policers.iter().any(Policer::is_on);
        let regulator =
            is_on.then(|| Box::new(Regulator { settings: regulator, frames: List::default() }));
        Self { settings, regulator, ..Self::default() }
    }

    /// A page of flows that do not exist yet.
    pub fn page() -> FlowPage {
        (0..FLOW_PAGE).map(|_| Self::default()).collect()
    }
}
