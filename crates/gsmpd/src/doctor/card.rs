//! A PCI device as /sys shows it.

use std::fmt;

use dpdk::DeviceConfig;

use super::host::Host;

const NETWORK_CLASS: &str = "0x02";
const MELLANOX: &str = "0x15b3";
const CONNECTX_3: [&str; 3] = ["0x1003", "0x1004", "0x1007"];

pub struct Card<'a> {
    host: &'a Host,
    pub address: String,
}

/// How DPDK would reach a card, with the driver that it has now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Through its kernel driver, which it keeps.
    Bifurcated,
    Vfio,
    VfioWithoutIommu,
    Uio,
    /// Not until it is bound to another driver.
    None,
}

impl Access {
    /// Whether the card is given physical addresses, which stay put only on huge pages.
    pub fn is_physical(self) -> bool {
        matches!(self, Self::VfioWithoutIommu | Self::Uio)
    }
}

impl<'a> Card<'a> {
    pub fn of(host: &'a Host, device: &DeviceConfig) -> Option<Self> {
        Some(Self { host, address: device.devargs.pci_address()? })
    }

    pub fn path(&self, file: &str) -> String {
        format!("/sys/bus/pci/devices/{self}/{file}")
    }

    pub fn exists(&self) -> bool {
        self.host.has(&self.path("class"))
    }

    pub fn is_network_card(&self) -> bool {
        self.host.text(&self.path("class")).starts_with(NETWORK_CLASS)
    }

    pub fn driver(&self) -> Option<String> {
        self.host.link(&self.path("driver"))
    }

    /// `mlx4` or `mlx5`, if DPDK drives the card through that kernel driver.
    pub fn bifurcated_family(&self) -> Option<&'static str> {
        let is_old = CONNECTX_3.contains(&self.host.text(&self.path("device")).as_str());
        (self.host.text(&self.path("vendor")) == MELLANOX).then_some(if is_old {
            "mlx4"
        } else {
            "mlx5"
        })
    }

    pub fn access(&self) -> Access {
        match self.driver().as_deref() {
            _ if self.bifurcated_family().is_some() => Access::Bifurcated,
            Some("vfio-pci") if self.has_iommu() => Access::Vfio,
            Some("vfio-pci") => Access::VfioWithoutIommu,
            Some("uio_pci_generic" | "igb_uio") => Access::Uio,
            _ => Access::None,
        }
    }

    pub fn group(&self) -> Option<String> {
        self.host.link(&self.path("iommu_group"))
    }

    /// Without an IOMMU, VFIO makes up a group for each of its devices.
    pub fn has_iommu(&self) -> bool {
        self.group().is_some() && self.host.text(&self.path("iommu_group/name")) != "vfio-noiommu"
    }

    /// The devices of its IOMMU group, itself among them.
    pub fn group_members(&self) -> impl Iterator<Item = Card<'a>> {
        let addresses = self.host.names(&self.path("iommu_group/devices"));
        addresses.into_iter().map(|address| Card { host: self.host, address })
    }

    /// Its NUMA node. The kernel writes -1 if the firmware names none.
    pub fn node(&self) -> Option<usize> {
        self.host.number(&self.path("numa_node"))
    }
}

impl fmt::Display for Card<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.address)
    }
}
