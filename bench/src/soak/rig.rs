//! The switch and the traffic, as the abusers share them. All run on one thread, and take turns
//! where they wait.

use std::cell::RefCell;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use gsmp::LineStatus;
use tempfile::TempDir;
use tokio::sync::Mutex;

use super::model;
use super::network::{Network, link_of};
use super::traffic::Traffic;
use crate::daemon::Daemon;
use crate::wire::{Wire, wait_for_lines};

/// How long anything may take before the switch is taken to be stuck.
const PATIENCE: Duration = Duration::from_secs(60);
const ROUND: Duration = Duration::from_millis(1);

pub struct Rig {
    pub daemon: Daemon,
    pub traffic: RefCell<Traffic>,
    /// Held while churn has requests under way, and while a port's session number changes.
    pub sessions: Mutex<()>,
    /// The last counters of the ports that reloads have removed.
    pub retired: RefCell<Vec<admin::Port>>,
    pub network: Network,
    pub folder: TempDir,
}

/// What the switch has counted on one link, over all its ports.
#[derive(Default)]
pub struct LinkCounts {
    /// With what the device dropped on the way in.
    pub input: u64,
    /// Without what it dropped on the way out.
    pub output: u64,
    pub queued: u64,
}

impl LinkCounts {
    pub fn of(counters: &admin::Counters, link: u32) -> Self {
        let mut counts = Self::default();
        for port in counters.ports.iter().filter(|port| link_of(port.port) == link) {
            let lost = |reason: &str| port.device_drops.get(reason).copied().unwrap_or(0);
            counts.input += port.input.frames + lost("receive-ring-full") + lost("receive-error");
            counts.output += port.output.frames.saturating_sub(lost("transmit-error"));
            counts.queued += port.queued;
        }
        counts
    }
}

impl Rig {
    pub async fn start(rng: &mut Rng) -> Result<Self> {
        let (network, folder) = (Network::enter()?, tempfile::tempdir()?);
        let daemon = Daemon::start(&network.config(folder.path(), true)).await?;
        let wires = Wire::open_all(&network.far_ends(), 1500, Vec::new())?;
        wait_for_lines(&daemon.client).await?;
        let traffic = RefCell::new(Traffic::new(model::plan(rng), wires));
        let (sessions, retired) = Default::default();
        Ok(Self { daemon, traffic, sessions, retired, network, folder })
    }

    /// Never ends.
    pub async fn keep_sending(&self, mut rng: Rng) -> Infallible {
        loop {
            self.traffic.borrow_mut().send_some(&mut rng);
            tokio::time::sleep(ROUND).await;
        }
    }

    /// Ends only at a frame that is wrong.
    pub async fn keep_receiving(&self) -> anyhow::Error {
        loop {
            if let Err(fault) = self.traffic.borrow_mut().receive() {
                return fault;
            }
            tokio::time::sleep(ROUND).await;
        }
    }

    /// The switch's counters, with those of the ports that are gone.
    pub fn counters(&self) -> Result<admin::Counters> {
        let mut counters = self.daemon.counters()?;
        counters.ports.extend(self.retired.borrow().iter().cloned());
        Ok(counters)
    }

    /// `None` if the switch has no such port.
    pub async fn line(&self, port: u32) -> Result<Option<LineStatus>> {
        let ports = self.daemon.client.ports().await?;
        Ok(ports.iter().find(|record| record.port.0 == port).map(|record| record.line_status))
    }

    /// Keeps traffic away from `port`, and waits until none is on its way there. What is on a wire
    /// when that is cut is counted by nobody, and would hide a frame that the switch has lost.
    pub async fn fence(&self, port: u32) -> Result<()> {
        let sent: Vec<(u32, u64)> = {
            let mut traffic = self.traffic.borrow_mut();
            traffic.fenced.insert(port);
            traffic.ends.iter().map(|(&link, end)| (link, end.sent)).collect()
        };
        eventually(async || {
            let counters = self.counters()?;
            sent.iter().try_for_each(|&(link, sent)| {
                let input = LinkCounts::of(&counters, link).input;
                ensure!(input >= sent, "link {link}: {sent} sent, but the switch counts {input}");
                Ok(())
            })
        })
        .await?;
        eventually(async || self.check_output(&self.counters()?, port)).await
    }

    /// Lets traffic go towards `port` again, and into it if it `is_up`.
    pub fn unfence(&self, port: u32, is_up: bool) {
        let mut traffic = self.traffic.borrow_mut();
        traffic.fenced.remove(&port);
        if is_up {
            traffic.dark.remove(&port);
        } else {
            traffic.dark.insert(port);
        }
    }

    /// Fails unless all that the switch had for `link` has reached our end of it.
    pub fn check_output(&self, counters: &admin::Counters, link: u32) -> Result<()> {
        let LinkCounts { output, queued, .. } = LinkCounts::of(counters, link);
        let end = &self.traffic.borrow().ends[&link];
        let (received, missed) = (end.received, end.wire.device().losses().missed);
        ensure!(
            (output, queued) == (received + missed, 0),
            "link {link}: the switch sent {output} and holds {queued}, \
             but {received} arrived and {missed} found our ring full"
        );
        Ok(())
    }
}

/// Waits until `check` passes, and gives its last complaint if it never does.
pub async fn eventually<T>(mut check: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        let result = check().await;
        if result.is_ok() || start.elapsed() > PATIENCE {
            return result.with_context(|| format!("after {} s", PATIENCE.as_secs()));
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// Waits for a random time of up to `millis`.
pub async fn pause(rng: &mut Rng, millis: u64) {
    tokio::time::sleep(Duration::from_millis(rng.u64(..=millis))).await;
}
