//! Whether the kernel hands each frame of an interface over as a wire would carry it.

use dpdk::{Driver, Interface};

use super::finding::Finding;
use super::host::Host;
use super::needs::Needs;
use super::shell::{join, quote};

pub(super) fn check(host: &Host, needs: &Needs) -> Vec<Finding> {
    let mut findings = Vec::new();
    for devargs in &needs.eal.devices {
        let Some(name) = devargs.interface() else { continue };
        // The configuration has just found it.
        let Ok(interface) = Interface::find(name) else { continue };
        let offloads = devargs.harmful_offloads(&interface);
        if !offloads.is_empty() {
            let text = format!("{name} changes frames before the switch sees them");
            findings.push(Finding::problem(text).command(turn_off(name, &offloads)));
        }
        if devargs.driver() == Driver::AfXdp {
            findings.extend(unread_queues(host, name, interface.is_veth()));
        }
        if interface.is_veth() {
            findings.extend(other_end(host, name));
        }
    }
    findings
}

/// The command that does so.
pub fn turn_off(name: &str, offloads: &[&str]) -> String {
    format!("ethtool -K {} {} off", quote(name), join(offloads, " off "))
}

fn unread_queues(host: &Host, name: &str, is_veth: bool) -> Option<Finding> {
    let queues = host.names(&format!("/sys/class/net/{name}/queues"));
    let count = queues.iter().filter(|queue| queue.starts_with("rx-")).count();
    let kind = if is_veth { "rx" } else { "combined" };
    (count > 1).then(|| {
        Finding::problem(format!("{name} has {count} receive queues, and af_xdp reads only one"))
            .command(format!("ethtool -L {} {kind} 1", quote(name)))
    })
}

/// Advice only, since it matters only if a host's own TCP or UDP comes from there.
fn other_end(host: &Host, name: &str) -> Option<Finding> {
    let harm = "a host's TCP from there has bad checksums and oversize frames";
    let Some((peer, interface)) = find_peer(host, name) else {
        let text =
            format!("{name} is a veth whose other end is out of sight; with offloads, {harm}");
        let step = "at the other end, run `ethtool -K PEER tx off tso off gso off`";
        return Some(Finding::advice(text).by_hand(step));
    };
    let offloads = interface.transmit_offloads();
    (!offloads.is_empty()).then(|| {
        Finding::advice(format!("{peer}, the other end of {name}, has offloads: {harm}"))
            .command(turn_off(&peer, &offloads))
    })
}

/// The ends of a veth name each other's index.
fn find_peer(host: &Host, name: &str) -> Option<(String, Interface)> {
    let indexes = |name: &str| {
        let read = |file| host.number::<u32>(&format!("/sys/class/net/{name}/{file}"));
        read("ifindex").zip(read("iflink"))
    };
    let (own, other) = indexes(name)?;
    let mut names = host.names("/sys/class/net").into_iter();
    let peer = names.find(|peer| peer != name && indexes(peer) == Some((other, own)))?;
    let interface = Interface::find(&peer).ok()?;
    Some((peer, interface))
}
