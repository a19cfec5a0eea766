//! Frames made within the process, for measurements.

use std::ffi::c_void;

use dpdk_sys::rte_mbuf;

use crate::{Devargs, Error, Mbuf};

/// Has `write` fill the frames that a device's first queue receives, before its reader sees them. With
/// `net_null`, which receives empty frames without end, that makes a generator. `write` is never freed.
///
/// It must be called before the queue is first read.
pub fn fill_arrivals<F: FnMut(&mut [Mbuf]) + Send + 'static>(
    device: &Devargs,
    write: F,
) -> Result<(), Error> {
    unsafe extern "C" fn call<F: FnMut(&mut [Mbuf])>(
        _port: u16,
        _queue: u16,
        frames: *mut *mut rte_mbuf,
        count: u16,
        _room: u16,
        write: *mut c_void,
    ) -> u16 {
        // SAFETY: `write` is the leaked `F`, and only the queue's one reader gets here. The frames
        // have just left the driver, and an `Mbuf` is a pointer.
        unsafe {
            (*write.cast::<F>())(std::slice::from_raw_parts_mut(frames.cast(), count.into()))
        };
        count
    }
    let name =
        std::ffi::CString::new(device.name()).map_err(|_| Error("a NUL in its name".into()))?;
    // SAFETY: the name is a string.
    let port =
        Error::check("no such device", unsafe { dpdk_sys::shim_device_find(name.as_ptr()) })?;
    let write = Box::into_raw(Box::new(write)).cast();
    // SAFETY: the function and its argument belong together, and live for ever.
    if unsafe { dpdk_sys::rte_eth_add_rx_callback(port as u16, 0, Some(call::<F>), write) }
        .is_null()
    {
        return Err(Error::last("DPDK takes no callback"));
    }
    Ok(())
}
