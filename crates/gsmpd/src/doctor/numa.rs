//! Whether each card is polled from its own NUMA node.

use super::card::Card;
use super::cpus::core_of;
use super::finding::Finding;
use super::host::Host;
use super::needs::Needs;

const NODES: &str = "/sys/devices/system/node";

pub fn has_several_nodes(host: &Host) -> bool {
    host.cpus(&format!("{NODES}/online")).len() > 1
}

pub fn check(host: &Host, needs: &Needs) -> Vec<Finding> {
    let workers = &needs.eal.worker_cpus;
    let is_free = |cpu: &&usize| !core_of(host, **cpu).iter().any(|cpu| workers.contains(cpu));
    let misplaced = |(device, spread): (&dpdk::DeviceConfig, &dataplane::Spread)| {
        let (name, node) = match Card::of(host, device) {
            Some(card) => (card.to_string(), card.node()?),
            None => {
                let name = device.devargs.interface()?;
                (name.into(), host.number(&format!("/sys/class/net/{name}/device/numa_node"))?)
            }
        };
        let local = host.cpus(&format!("{NODES}/node{node}/cpulist"));
        // Unless its ports name their CPUs, the switch takes those of the node first.
        let mut chosen = if spread.cpus.is_empty() { workers.clone() } else { spread.cpus.clone() };
        chosen.sort_by_key(|cpu| !local.contains(cpu));
        let worker = chosen
            .get(spread.workers - 1)
            .filter(|cpu| !local.is_empty() && !local.contains(cpu))?;
        let example = local.iter().rfind(is_free).map(|cpu| format!(", such as {cpu}"));
        let text = format!("{name} is on node {node}, and its worker's CPU {worker} is not");
        Some(
            Finding::advice(text).by_hand(format!(
                "list a CPU of that node in `cores`{}",
                example.unwrap_or_default()
            )),
        )
    };
    needs.devices.iter().zip(&needs.spreads).filter_map(misplaced).collect()
}
