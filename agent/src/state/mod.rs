//! The state file: what controllers have set, kept so that it outlives the process.
//!
//! Each change to the model leaves a [`Record`]. Those of a session's turn are written as one block
//! before any of its responses may leave, so a request is in the file whole or not at all. Room on
//! the disk is reserved before a request is served, so on a full disk it fails with nothing changed.

mod record;
mod restore;
mod snapshot;

use std::io;
use std::time::{Duration, Instant};

use gsmp::qos::QosRequest;
use gsmp::{Failure, PortFunction, Request};
use journal::Journal;

use crate::{Fabric, Switch};
pub(crate) use record::Record;
use snapshot::{Size, Snapshot};

/// How often the file is flushed to the disk, and a rewrite that failed is tried again.
const PERIOD: Duration = Duration::from_secs(1);
/// How often to ask whether a rewrite has reached the disk.
const REWRITE_POLL: Duration = Duration::from_millis(2);

/// How the state file is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateFile {
    /// Its length.
    pub bytes: u64,
    /// Whether the last attempt to write it, or to reserve room in it, failed.
    pub is_failing: bool,
}

pub(crate) struct Keeper {
    journal: Journal,
    /// The records that have not been written yet.
    block: Vec<u8>,
    /// Whether any of them is of a request, which is going to be acknowledged.
    is_promised: bool,
    is_failing: bool,
    snapshot: Option<Snapshot>,
    last_snapshot: Size,
    next_flush: Instant,
    next_snapshot: Instant,
    now: Instant,
}

/// An upper bound on the bytes of a request's records. `None` if it has none.
#[inline]
fn room_needed(request: &Request) -> Option<usize> {
    const BRANCH: usize = 512;
    /// With a range of its own on each VPI.
    const PORT: usize = 56 * 1024;
    match request {
        Request::AddBranch(_)
        | Request::DeleteTree(_)
        | Request::DeleteAllInput(_)
        | Request::DeleteAllOutput(_)
        | Request::MoveOutput(_)
        | Request::MoveInput(_)
        | Request::Reserve(_)
        | Request::DeleteReservation(_)
        | Request::DeleteAllReservations => Some(4 * BRANCH),
        Request::DeleteBranches(elements) => Some(elements.len() * BRANCH / 4),
        Request::PortManagement(request) => (request.function != PortFunction::RESET_FLAGS
            || request.flow_control != 0)
            .then_some(PORT),
        Request::LabelRange(request) => (!request.query).then_some(PORT),
        Request::Qos(request) => match &**request {
            QosRequest::Configuration(_) | QosRequest::ClassStatistics(..) => None,
            QosRequest::Connection(add) if add.all_branches => Some(crate::MAX_BRANCHES * BRANCH),
            _ => Some(4 * BRANCH),
        },
        _ => None,
    }
}

impl Keeper {
    fn new(journal: Journal, now: Instant) -> Self {
        Self {
            journal,
            block: Vec::new(),
            is_promised: false,
            is_failing: false,
            snapshot: None,
            last_snapshot: Size::default(),
            next_flush: now,
            next_snapshot: now,
            now,
        }
    }

    /// Logs when writing starts to fail and when it stops, and says whether it succeeded.
    #[inline]
    fn follow(&mut self, outcome: io::Result<()>) -> bool {
        if self.is_failing != outcome.is_err() {
            self.is_failing = outcome.is_err();
            let path = self.journal.path().display();
            match outcome {
                Ok(()) => tracing::info!("the state file {path} can be written again"),
                Err(error) => tracing::error!(
                    "cannot write the state file {path}: {error}; forwarding goes on, and changes \
                     are refused until it can be written"
                ),
            }
        }
        !self.is_failing
    }

    fn write(&mut self) -> bool {
        let appended = (!self.block.is_empty()).then(|| self.journal.append(&self.block));
        self.block.clear();
        // A block that fitted the room reserved earlier does not show that there is more.
        appended.is_none_or(|appended| appended.is_ok() || self.follow(appended))
    }

    pub fn deadline(&self) -> Option<Instant> {
        let rewrite = match self.snapshot {
            Some(_) => Some(self.now + REWRITE_POLL),
            None => (self.next_snapshot > self.now).then_some(self.next_snapshot),
        };
        rewrite.into_iter().chain(self.journal.needs_flush().then_some(self.next_flush)).min()
    }
}

impl<F: Fabric> Switch<F> {
    /// How the state file is doing, if there is one.
    pub fn state_file(&self) -> Option<StateFile> {
        let keeper = self.keeper.as_ref()?;
        Some(StateFile { bytes: keeper.journal.size(), is_failing: keeper.is_failing })
    }

    /// Fails if the request could change the switch, and the state file could not take that.
    #[inline]
    pub(crate) fn make_room_to_store(&mut self, request: &Request) -> Result<(), Failure> {
        let Some(keeper) = &mut self.keeper else { return Ok(()) };
        let Some(bytes) = room_needed(request) else { return Ok(()) };
        let reserved = keeper.journal.reserve(keeper.block.len() + bytes);
        if !keeper.follow(reserved) {
            return Err(Failure::InsufficientResources);
        }
        keeper.is_promised = true;
        Ok(())
    }

    /// Has the session closed if the changes of this turn cannot be stored.
    pub(crate) fn promise_to_store(&mut self) {
        self.keeper.iter_mut().for_each(|keeper| keeper.is_promised = true);
    }

    /// Notes a change. Without a state file, the record is not even made.
    #[inline]
    pub(crate) fn store<'a>(&mut self, record: impl FnOnce() -> Record<'a>) {
        if let Some(keeper) = &mut self.keeper {
            record().append_to(&mut keeper.block);
        }
    }

    /// Notes what controllers have set of a port.
    pub(crate) fn store_port(&mut self, number: gsmp::PortNumber) {
        if let (Some(keeper), Some(port)) = (&mut self.keeper, self.ports.get(&number)) {
            Record::Port(port.into()).append_to(&mut keeper.block);
        }
    }

    /// Writes the changes so far. Says whether the requests that made them may be acknowledged.
    #[must_use]
    pub(crate) fn commit(&mut self) -> bool {
        self.keeper
            .as_mut()
            .is_none_or(|keeper| keeper.write() | !std::mem::take(&mut keeper.is_promised))
    }

    /// Writes the changes that no request made, flushes, and does a slice of any rewrite. Says
    /// whether there is more to do at once.
    pub(crate) fn tend_state_file(&mut self, now: Instant) -> bool {
        let Some(mut keeper) = self.keeper.take() else { return false };
        keeper.now = now;
        keeper.write();
        if now >= keeper.next_flush && keeper.journal.needs_flush() {
            keeper.next_flush = now + PERIOD;
            if let Err(error) = keeper.journal.flush() {
                keeper.follow(Err(error));
            }
        }
        let has_more = keeper.rewrite(self);
        self.keeper = Some(keeper);
        has_more
    }
}
