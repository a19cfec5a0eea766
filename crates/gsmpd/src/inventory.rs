//! All devices and ports, as they change while the switch runs.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use agent::server::Shared;
use anyhow::{Result, bail};
use dataplane::Dataplane;
use dpdk::{DeviceConfig, Eal, Link};
use gsmp::PortNumber;
use tokio::task::spawn_blocking;

use crate::config::{Config, PortConfig};
use crate::devices::{Attached, Opened};

/// How often the devices are looked at.
pub const WATCH_PERIOD: Duration = Duration::from_millis(10);

/// Opening and closing a device can take seconds, so that happens on another thread while the agent
/// goes on.
#[derive(Clone)]
pub struct Inventory {
    pub eal: Eal,
    pub agent: Shared,
    pub devices: Rc<RefCell<Vec<Attached>>>,
}

impl Inventory {
    /// Tells the switch of each line that changes, for ever and even during a reload.
    pub async fn watch_lines(self) {
        loop {
            tokio::time::sleep(WATCH_PERIOD).await;
            for attached in self.devices.borrow_mut().iter_mut() {
                if attached.look(Instant::now()) && attached.link != Link::Gone {
                    self.agent.with(|switch| attached.report_line(switch));
                }
            }
        }
    }

    /// Removes the devices that [`watch_lines`](Self::watch_lines) has found gone.
    pub async fn remove_vanished(&self) {
        let is_there = |attached: &Attached| attached.link != Link::Gone;
        if !self.devices.borrow().iter().all(is_there) {
            self.remove(is_there, |_| true).await;
        }
    }

    /// Makes the ports those of `config`, and leaves alone those that it does not change. On
    /// failure nothing has changed, unless a device failed that had to be closed to be opened.
    pub async fn reload(&self, config: Config) -> Result<()> {
        let wanted = config.devices();
        let stays =
            |attached: &Attached| wanted.iter().any(|device| serves(attached, device, &config));
        let (mut new, mut reopened) = (Vec::new(), Vec::new());
        for device in &wanted {
            let devices = self.devices.borrow();
            match devices
                .iter()
                .find(|attached| attached.device.config().devargs.overlaps(&device.devargs))
            {
                None => new.push(device.clone()),
                Some(attached) if serves(attached, device, &config) => {}
                Some(attached) => {
                    match attached.ports.iter().find(|port| config.ports.contains(port)) {
                        None => reopened.push(device.clone()),
                        Some(PortConfig { number, .. }) => bail!(
                            "{} needs a larger MTU or promiscuous mode, and reopening it would interrupt \
                         port {number}; restart gsmpd instead",
                            device.devargs
                        ),
                    }
                }
            }
        }

        let mut opened = self.open(new, &config).await?;
        self.remove(stays, |port| config.ports.contains(port)).await;
        let mut failure = Ok(());
        for device in reopened {
            match self.open(vec![device], &config).await {
                Ok(device) => opened.extend(device),
                Err(error) => failure = Err(error.context("a changed device is out of service")),
            }
        }
        self.agent.with(|switch| {
            switch.set_profiles(&config.profiles);
            let mut devices = self.devices.borrow_mut();
            for device in opened {
                devices.push(Attached::new(device, switch)?);
            }
            devices.iter_mut().try_for_each(|attached| attached.add_ports(&config, switch, false))
        })?;
        failure
    }

    /// Opens all of them, or none.
    async fn open(&self, devices: Vec<DeviceConfig>, config: &Config) -> Result<Vec<Opened>> {
        let (eal, config) = (self.eal, config.clone());
        spawn_blocking(move || {
            devices.iter().map(|device| Opened::new(eal, device, &config)).collect()
        })
        .await?
    }

    /// Removes the devices that do not stay, with their ports, and any other port that does not.
    async fn remove(
        &self,
        device_stays: impl Fn(&Attached) -> bool,
        port_stays: impl Fn(&PortConfig) -> bool,
    ) {
        let leaving: Vec<Attached> =
            self.devices.borrow_mut().extract_if(.., |device| !device_stays(device)).collect();
        let mut ports: Vec<PortNumber> =
            leaving.iter().flat_map(|device| &device.ports).map(|port| port.number).collect();
        for attached in self.devices.borrow_mut().iter_mut() {
            ports.extend(
                attached.ports.extract_if(.., |port| !port_stays(port)).map(|port| port.number),
            );
        }
        for &port in &ports {
            tracing::info!("port {port}: removed");
            self.agent.with(|switch| switch.remove_port(port));
        }
        self.until(|switch| !ports.iter().any(|&port| switch.has_port(port))).await;

        let ticket = self.agent.with(|switch| {
            leaving.iter().for_each(|attached| switch.fabric().remove_device(attached.id));
            switch.fabric().issued()
        });
        self.until(|switch| switch.fabric().applied() >= ticket).await;
        // These are now the last references.
        let _ = spawn_blocking(move || drop(leaving)).await;
    }

    async fn until(&self, is_done: impl Fn(&mut agent::Switch<Dataplane>) -> bool) {
        while !self.agent.with(&is_done) {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    }
}

/// Whether a device that is open does all that `wanted` asks.
fn serves(attached: &Attached, wanted: &DeviceConfig, config: &Config) -> bool {
    let open = attached.device.config();
    open.devargs == wanted.devargs
        && attached.spread == config.spread(&wanted.devargs)
        && open.mtu >= wanted.mtu
        && open.promiscuous >= wanted.promiscuous
}
