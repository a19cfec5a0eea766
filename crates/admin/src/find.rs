//! Finding the daemon's socket, and no other. Any user can take an abstract name that is free.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::unix::net::UnixStream;

use nix::sys::socket::{getsockopt, sockopt};

/// The state of a listener in /proc.
const LISTEN: &str = "0A";

/// Connects to the daemon whose GSMP listener is reached at `switch`, if that is on this machine.
pub(crate) fn connect(switch: SocketAddr) -> Option<UnixStream> {
    UdpSocket::bind((switch.ip(), 0)).ok()?;
    let hosts: [IpAddr; 3] =
        [switch.ip(), Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
    hosts.into_iter().find_map(|host| {
        let listener = SocketAddr::from((host, switch.port()));
        let stream = UnixStream::connect_addr(&crate::address(listener).ok()?).ok()?;
        let owner = getsockopt(&stream, sockopt::PeerCredentials).ok()?.uid();
        ([0, nix::unistd::geteuid().as_raw()].contains(&owner) || listens(owner, listener))
            .then_some(stream)
    })
}

/// Whether this user has the TCP listener at `address`, and so is the switch.
fn listens(user: u32, address: SocketAddr) -> bool {
    let (table, octets) = match address.ip() {
        IpAddr::V4(ip) => ("tcp", ip.octets().to_vec()),
        IpAddr::V6(ip) => ("tcp6", ip.octets().to_vec()),
    };
    let words =
        octets.as_chunks().0.iter().map(|&word| format!("{:08X}", u32::from_ne_bytes(word)));
    let (local, user) =
        (format!("{}:{:04X}", words.collect::<String>(), address.port()), user.to_string());
    let sockets =
        std::fs::read_to_string(format!("/proc/thread-self/net/{table}")).unwrap_or_default();
    sockets.lines().any(|line| {
        matches!(Vec::from_iter(line.split_whitespace())[..],
            [_, at, _, LISTEN, _, _, _, owner, ..] if at == local && owner == user)
    })
}
