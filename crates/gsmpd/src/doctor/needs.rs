//! What a configuration asks of the machine.

use anyhow::{Context, Result};
use dataplane::Spread;
use dpdk::{DeviceConfig, EalConfig};

use super::card::Card;
use super::host::Host;
use super::shell::{join, quote};
use crate::config::Config;

pub struct Needs {
    pub eal: EalConfig,
    pub devices: Vec<DeviceConfig>,
    /// One for each device.
    pub spreads: Vec<Spread>,
    /// The command that starts the daemon.
    pub start: String,
}

impl Needs {
    pub fn new(config: &Config, arguments: &[String]) -> Result<Self> {
        let program = std::env::current_exe().context("cannot find this program; mount /proc")?;
        let arguments = join(arguments.iter().map(|word| quote(word)), " ");
        let devices = config.devices();
        let spreads = devices.iter().map(|device| config.spread(&device.devargs)).collect();
        Ok(Self {
            eal: config.eal(),
            spreads,
            devices,
            start: format!("{} {arguments}", quote(&program.to_string_lossy())),
        })
    }

    /// The PCI devices, whether or not the machine has them.
    pub fn cards<'a>(
        &'a self,
        host: &'a Host,
    ) -> impl Iterator<Item = (Card<'a>, &'a DeviceConfig)> {
        self.devices.iter().filter_map(|device| Some((Card::of(host, device)?, device)))
    }
}
