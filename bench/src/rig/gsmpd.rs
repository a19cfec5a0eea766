//! gsmpd on the rig.

use std::time::Instant;

use anyhow::{Result, ensure};
use gsmp::{Endpoint, PortNumber, Selector, Service, ServiceId, Traffic};

use super::{Contender, Rig, swaps};
use crate::daemon::Daemon;
use crate::frames::endpoint;
use crate::process::Process;

/// A daemon whose connections are all there.
pub struct Gsmpd {
    pub daemon: Daemon,
    /// From before they were.
    dropped: u64,
}

/// Both ports get `keys`.
async fn launch(rig: &Rig, keys: &str) -> Result<Daemon> {
    let profile =
        "[[profile]]\nid = 1\nname = \"policed\"\npolice-rate = 1000\npolice-burst = 100000000000";
    let config = format!(
        "{}{keys}\n{profile}",
        rig.config(&[rig.machine.worker_cpu], &rig.input_port(1, keys), 1)
    );
    let daemon = Daemon::start(&config).await?;
    let has_huge_pages = !daemon.process.output().contains("without huge pages");
    ensure!(
        has_huge_pages == rig.machine.huge_pages,
        "gsmpd found too few huge pages; reserve more, or none"
    );
    Ok(daemon)
}

pub fn swap_branches(count: u32) -> impl Iterator<Item = (Endpoint, Endpoint)> {
    swaps(count).map(|(input, output)| (endpoint(1, input), endpoint(2, output)))
}

fn dropped(counters: &admin::Counters) -> u64 {
    counters.ports.iter().flat_map(|port| port.drops.values()).sum()
}

impl Gsmpd {
    pub async fn start(
        rig: &Rig,
        keys: &str,
        branches: impl Iterator<Item = (Endpoint, Endpoint)>,
    ) -> Result<Self> {
        let daemon = launch(rig, keys).await?;
        daemon.add(branches).await?;
        Self::around(daemon)
    }

    pub fn around(daemon: Daemon) -> Result<Self> {
        Ok(Self { dropped: dropped(&daemon.counters()?), daemon })
    }
}

impl Contender for Gsmpd {
    fn process(&self) -> &Process {
        &self.daemon.process
    }

    fn sent(&mut self) -> Result<f64> {
        let counters = self.daemon.counters()?;
        ensure!(dropped(&counters) == self.dropped, "gsmpd dropped frames of its connections");
        Ok(counters.ports.iter().map(|port| port.output.frames as f64).sum())
    }
}

pub async fn forwarding(rig: &Rig) -> Result<Gsmpd> {
    Gsmpd::start(rig, "", swap_branches(rig.frames)).await
}

/// Each connection has a policer that its frames never exceed. A profile leaves them at priority 0,
/// and a service also puts them through the scheduler.
pub async fn policing(rig: &Rig, by_service: bool) -> Result<Gsmpd> {
    let (daemon, mut service) = (launch(rig, "").await?, Service::default());
    service.output = Selector::Profile(1);
    if by_service {
        service.output = Selector::Service(ServiceId::CR_LDP.spec(1));
        service.set_traffic([
            None,
            Traffic::new(ServiceId::CR_LDP, 0, &[1e3, 1e11, 1e3, 1e11, 0.0, 0.0]),
        ]);
    }
    daemon.add_with(&service, swap_branches(rig.frames)).await?;
    Gsmpd::around(daemon)
}

/// Acknowledged Add Branch requests a second, while the worker is busy with the rig's frames.
pub async fn installing(rig: &Rig, count: u32) -> Result<f64> {
    let daemon = launch(rig, "").await?;
    let start = Instant::now();
    daemon.add(swap_branches(count)).await?;
    let rate = f64::from(count) / start.elapsed().as_secs_f64();
    ensure!(
        daemon.client.connections(PortNumber(1)).await?.len() == count as usize,
        "connections are missing"
    );
    Ok(rate)
}

/// The bytes by which a port on a device of its own makes the daemon grow, less its buffers.
pub async fn port_memory() -> Result<f64> {
    const ADDED: u32 = 8;
    let beyond_buffers = async |ports: u32| {
        let port = |n: u32| format!("[[port]]\nnumber = {n}\ndevice = \"net_null{n},no-rx=1\"\n");
        let ports: String = (1..=ports).map(port).collect();
        // Small pages, since huge ones would round the result.
        let daemon =
            Daemon::start(&format!("[dataplane]\neal-args = [\"--no-huge\"]\n{ports}")).await?;
        let buffers: usize = daemon.counters()?.pools.iter().map(|pool| pool.bytes).sum();
        anyhow::Ok(daemon.process.memory()? - buffers as f64)
    };
    Ok((beyond_buffers(1 + ADDED).await? - beyond_buffers(1).await?) / f64::from(ADDED))
}
