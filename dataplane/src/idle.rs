//! What a worker does when nothing arrives.

use std::time::{Duration, Instant};
use std::{hint, thread};

/// How long a worker polls on after its last frame or command.
const SPIN: Duration = Duration::from_millis(2);
const LONGEST_NAP: Duration = Duration::from_millis(1);

/// What a worker does when nothing arrives.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Idle {
    /// It naps, for longer as the silence lasts, up to a millisecond.
    #[default]
    Sleep,
    /// It polls on, and keeps its core busy.
    Spin,
}

pub(crate) struct Backoff {
    idle: Idle,
    quiet_since: Option<Instant>,
    is_resting: bool,
}

impl Backoff {
    pub fn new(idle: Idle) -> Self {
        Self { idle, quiet_since: None, is_resting: false }
    }

    #[inline]
    pub fn worked(&mut self) {
        (self.quiet_since, self.is_resting) = (None, false);
    }

    /// Waits a little. Calls `tidy` once when a pause turns into a silence. Returns the time.
    pub fn wait(&mut self, now: Instant, tidy: impl FnOnce()) -> Instant {
        let quiet = now - *self.quiet_since.get_or_insert(now);
        if quiet >= SPIN && !std::mem::replace(&mut self.is_resting, true) {
            tidy();
        }
        if self.is_resting && self.idle == Idle::Sleep {
            // The handle unparks the thread when it has commands.
            thread::park_timeout((quiet / 32).min(LONGEST_NAP));
            Instant::now()
        } else {
            hint::spin_loop();
            now
        }
    }
}
