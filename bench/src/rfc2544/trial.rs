//! One trial: frames at a steady rate, and what became of them (RFC 2544 section 23).

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::rig::Rig;
use super::search::Limit;
use super::stream::{Arrival, Stream};
use crate::wire::BURST;

/// One frame in so many is timed. It is prime, so that every size of a mix has its turn.
const SAMPLING: u64 = 17;
/// The longest latency that is told apart, in nanoseconds.
const LONGEST_LATENCY: u64 = 60_000_000_000;
/// The most frames received in one go, so that a flood cannot hold the generator. No ring is larger.
const LONGEST_DRAIN: usize = 1 << 15;
/// A trial that the generator spoils says nothing about the switch, and gets this many attempts.
const ATTEMPTS: usize = 3;
/// How often the runtime gets to look for signals.
const YIELD_PERIOD: Duration = Duration::from_millis(10);

#[derive(Clone, Copy)]
pub struct Timing {
    pub duration: Duration,
    /// How late a frame may be sent.
    pub slack: Duration,
    /// How long to wait for the last frames.
    pub wait: Duration,
}

pub struct Outcome {
    pub sent: u64,
    pub received: u64,
    pub damaged: u64,
    /// The frames sent, over the time that this really took.
    pub achieved: f64,
    /// The most that a frame was sent behind its time.
    pub worst_lag: Duration,
    /// In nanoseconds.
    pub latencies: Histogram<u64>,
    pub failure: Option<Limit>,
}

struct Trial<'a> {
    rig: &'a mut Rig,
    stream: &'a Stream<'a>,
    start: Instant,
    next_yield: Duration,
    first_serial: u64,
    /// The serial numbers sent less those received, which shows a copy that hides a loss.
    serial_balance: u64,
    /// The most frames that were found waiting at once.
    deepest_backlog: usize,
    outcome: Outcome,
}

/// Offers `rate` frames a second.
pub async fn run(rig: &mut Rig, stream: &Stream<'_>, rate: f64, timing: Timing) -> Outcome {
    for _ in 1..ATTEMPTS {
        let outcome = attempt(rig, stream, rate, timing).await;
        if !outcome.failure.is_some_and(Limit::is_generator) {
            return outcome;
        }
    }
    attempt(rig, stream, rate, timing).await
}

async fn attempt(rig: &mut Rig, stream: &Stream<'_>, rate: f64, timing: Timing) -> Outcome {
    let missed_before = rig.receiver.device().losses().missed;
    let outcome = Outcome {
        sent: 0,
        received: 0,
        damaged: 0,
        achieved: 0.0,
        worst_lag: Duration::ZERO,
        latencies: Histogram::new_with_max(LONGEST_LATENCY, 3).expect("the bounds are valid"),
        failure: None,
    };
    let mut trial = Trial {
        first_serial: rig.next_serial,
        rig,
        stream,
        start: Instant::now(),
        next_yield: Duration::ZERO,
        serial_balance: 0,
        deepest_backlog: 0,
        outcome,
    };
    let lateness = trial.send_all(rate, timing).await;
    trial.wait_for_the_rest(timing.wait).await;
    let has_overflowed = trial.rig.receiver.device().losses().missed > missed_before
        || trial.rig.silent_ring.is_some_and(|slots| trial.deepest_backlog >= slots);
    trial.outcome.failure = trial.fault(has_overflowed).or(lateness);
    trial.outcome
}

impl Trial<'_> {
    /// Gives up, and says who is to blame, as soon as a frame is later than the slack allows.
    async fn send_all(&mut self, rate: f64, timing: Timing) -> Option<Limit> {
        let total = (rate * timing.duration.as_secs_f64()).ceil() as u64;
        let (mut now, mut last_refusal, mut lateness) = (Duration::ZERO, None, None);
        while self.outcome.sent < total {
            self.receive();
            now = self.now().await;
            let lag = now.saturating_sub(Duration::from_secs_f64(self.outcome.sent as f64 / rate));
            self.outcome.worst_lag = self.outcome.worst_lag.max(lag);
            if lag > timing.slack {
                let is_held_up = last_refusal.is_some_and(|then| now - then < timing.slack / 2);
                lateness = Some(if is_held_up { Limit::PushBack } else { Limit::GeneratorSending });
                break;
            }
            let due = total.min((now.as_secs_f64() * rate) as u64 + 1);
            let count = BURST.min((due - self.outcome.sent) as usize);
            if count > 0 && self.send(count, now) < count {
                last_refusal = Some(now);
            }
        }
        let taken = if lateness.is_some() { now } else { now.max(timing.duration) };
        self.outcome.achieved = self.outcome.sent as f64 / taken.as_secs_f64();
        lateness
    }

    fn send(&mut self, count: usize, now: Duration) -> usize {
        let (first, stamp) = (self.rig.next_serial, now.as_nanos() as u64);
        let mut serial = first;
        let taken = self.rig.sender.offer(count, |buffer| {
            self.stream.write(buffer, serial, stamp);
            serial += 1;
        });
        self.rig.next_serial += taken as u64;
        self.outcome.sent += taken as u64;
        self.serial_balance =
            (first..self.rig.next_serial).fold(self.serial_balance, u64::wrapping_add);
        taken
    }

    /// Empties the receive ring, and says whether it held any frame of this trial.
    fn receive(&mut self) -> bool {
        let (received_before, mut backlog) = (self.outcome.received, 0);
        loop {
            let mut now = None;
            let count = self.rig.receiver.receive(|frame| match self.stream.check(frame) {
                Arrival::Intact { serial, stamp } if serial >= self.first_serial => {
                    self.outcome.received += 1;
                    self.serial_balance = self.serial_balance.wrapping_sub(serial);
                    if serial.is_multiple_of(SAMPLING) {
                        let now = now.get_or_insert_with(|| self.start.elapsed().as_nanos() as u64);
                        self.outcome.latencies.saturating_record(now.saturating_sub(stamp));
                    }
                }
                Arrival::Damaged => self.outcome.damaged += 1,
                // An intact one is a straggler of an earlier trial, which has counted it as lost.
                Arrival::Intact { .. } | Arrival::Foreign => {}
            });
            backlog += count;
            if count < BURST || backlog >= LONGEST_DRAIN {
                self.deepest_backlog = self.deepest_backlog.max(backlog);
                return self.outcome.received > received_before;
            }
        }
    }

    async fn wait_for_the_rest(&mut self, wait: Duration) {
        let mut last_arrival = self.start.elapsed();
        while self.outcome.received + self.outcome.damaged < self.outcome.sent {
            let now = self.now().await;
            if self.receive() {
                last_arrival = now;
            } else if now - last_arrival > wait {
                return;
            }
        }
    }

    async fn now(&mut self) -> Duration {
        let now = self.start.elapsed();
        if now < self.next_yield {
            return now;
        }
        self.next_yield = now + YIELD_PERIOD;
        tokio::task::yield_now().await;
        self.start.elapsed()
    }

    fn fault(&self, has_overflowed: bool) -> Option<Limit> {
        let Outcome { sent, received, damaged, .. } = self.outcome;
        if damaged > 0 || received > sent || (received == sent && self.serial_balance != 0) {
            Some(Limit::Damage)
        } else if received < sent {
            Some(if has_overflowed { Limit::GeneratorReceiving } else { Limit::Loss })
        } else {
            None
        }
    }
}
