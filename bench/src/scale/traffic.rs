//! Trees, and a second worker, on the replay rig.

use anyhow::Result;

use crate::daemon::Daemon;
use crate::frames::endpoint;
use crate::rig::{
    Comparison, Gsmpd, Machine, Rig, Rounds, Turns, forwarding, swap_branches, swaps,
};

const CONNECTIONS: u32 = 1000;
const BRANCHES: u32 = 8;

/// Each connection's branches leave by `outputs` ports in turn.
async fn trees(rig: &Rig, outputs: u32) -> Result<Gsmpd> {
    let daemon =
        Daemon::start(&rig.config(&[rig.machine.worker_cpu], &rig.input_port(1, ""), outputs))
            .await?;
    let branches = swaps(CONNECTIONS).flat_map(|(input, output)| {
        (0..BRANCHES)
            .map(move |n| (endpoint(1, input), endpoint(2 + n % outputs, output - n * CONNECTIONS)))
    });
    daemon.add(branches).await?;
    Gsmpd::around(daemon)
}

pub async fn multicast(machine: Machine, rounds: &Rounds) -> Result<Comparison> {
    let rig = Rig::for_swaps(machine, CONNECTIONS)?;
    let mut comparison = Comparison::new(
        format!("Frames that leave in a second, of {CONNECTIONS} connections"),
        false,
    );
    for _ in 0..rounds.count() {
        let mut turns = Turns::default();
        turns.add("one branch", forwarding(&rig).await?).await?;
        turns.add("8 branches, 8 ports", trees(&rig, BRANCHES).await?).await?;
        turns.add("8 branches, one port", trees(&rig, 1).await?).await?;
        turns.measure(rounds.duration(), &mut comparison).await?;
    }
    Ok(comparison)
}

/// The second worker has the CPU that the agent and this program use, and they do next to nothing.
pub async fn workers(machine: Machine, rounds: &Rounds) -> Result<Comparison> {
    let rig = Rig::for_swaps(machine, CONNECTIONS)?;
    let both = async |queues: usize, distribute: &str| {
        let input = rig.input_port(queues, &format!("distribute = {distribute:?}"));
        let daemon =
            Daemon::start(&rig.config(&[machine.worker_cpu, machine.control_cpu], &input, 1))
                .await?;
        daemon.add(swap_branches(CONNECTIONS)).await?;
        Gsmpd::around(daemon)
    };
    let mut comparison =
        Comparison::new(format!("Frames a second with {CONNECTIONS} connections"), false);
    for _ in 0..rounds.count() {
        let mut turns = Turns::default();
        turns.add("one worker", forwarding(&rig).await?).await?;
        turns.add("two, a queue each", both(2, "rss").await?).await?;
        turns.add("two queues, by label", both(2, "label").await?).await?;
        turns.add("one queue, by label", both(1, "label").await?).await?;
        turns.measure(rounds.duration(), &mut comparison).await?;
    }
    Ok(comparison)
}
