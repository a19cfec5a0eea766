//! The processor's cycle counter.

use crate::Eal;

impl Eal {
    /// The rate of the time-stamp counter, by which DPDK programs count cycles.
    pub fn cycles_a_second(self) -> u64 {
        // SAFETY: the environment runs, and has measured it.
        unsafe { dpdk_sys::rte_get_tsc_hz() }
    }
}
