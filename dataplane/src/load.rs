//! How busy a worker is.
//!
//! It reads the clock when it runs out of work, and under full load only now and then. It publishes
//! by plain stores, so asking costs it nothing and does not wake it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A worker that never runs out of work publishes after so many rounds.
const ROUNDS: u64 = 256;

/// What a worker has done since it started.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Load {
    /// Its CPU.
    pub cpu: usize,
    /// How often it has been through its loop. It grows as long as the worker is alive.
    pub rounds: u64,
    /// The frames that it has received.
    pub frames: u64,
    /// The time of the rounds in which it had work.
    pub busy: Duration,
    /// The commands that it has yet to return.
    pub commands: usize,
}

#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Gauges {
    rounds: AtomicU64,
    frames: AtomicU64,
    busy_nanos: AtomicU64,
}

impl Gauges {
    pub fn read(&self, cpu: usize, commands: usize) -> Load {
        let [rounds, frames, busy] =
            [&self.rounds, &self.frames, &self.busy_nanos].map(|gauge| gauge.load(Relaxed));
        Load { cpu, rounds, frames, busy: Duration::from_nanos(busy), commands }
    }
}

pub(crate) struct Meter {
    gauges: Arc<Gauges>,
    load: Load,
    /// Up to when `load` accounts for the time.
    mark: Instant,
    has_worked: bool,
}

impl Meter {
    pub fn new(gauges: Arc<Gauges>) -> Self {
        Self { gauges, load: Load::default(), mark: Instant::now(), has_worked: false }
    }

    /// Counts a round that had work.
    #[inline]
    pub fn worked(&mut self, frames: usize) {
        self.has_worked = true;
        self.load.frames += frames as u64;
        self.load.rounds += 1;
        if self.load.rounds.is_multiple_of(ROUNDS) {
            self.publish(Instant::now());
        }
    }

    /// Counts a round that had none. `wait` gets the time, and returns it when it is done.
    pub fn rested(&mut self, wait: impl FnOnce(Instant) -> Instant) {
        let now = Instant::now();
        self.load.rounds += 1;
        self.publish(now);
        self.mark = wait(now);
    }

    fn publish(&mut self, now: Instant) {
        if std::mem::take(&mut self.has_worked) {
            self.load.busy += now - self.mark;
            self.gauges.frames.store(self.load.frames, Relaxed);
            self.gauges.busy_nanos.store(self.load.busy.as_nanos() as u64, Relaxed);
        }
        self.gauges.rounds.store(self.load.rounds, Relaxed);
        self.mark = now;
    }
}
