//! The pool `gpu`, whose items are the devices that a job may use.

use std::ffi::OsStr;

use tracing::warn;

use super::{Pool, Pools};
use crate::error::{Result, refuse};
use crate::text::{cited, counted};

pub(crate) const GPU_POOL: &str = "gpu";
/// Lists the devices that a process may use. Slurm and other schedulers set it, and so does soonest.
pub(crate) const GPU_VARIABLE: &str = "CUDA_VISIBLE_DEVICES";

/// The devices in a `value` of [`GPU_VARIABLE`]. CUDA stops at the first that is not valid.
pub(crate) fn visible_gpus(value: &OsStr) -> Vec<String> {
    let is_device = |name: &&str| {
        name.parse::<u32>().is_ok() || name.starts_with("GPU-") || name.starts_with("MIG-")
    };
    let value = value.to_string_lossy();
    let mut devices: Vec<String> = Vec::new();
    for name in value.split(',').map(str::trim).take_while(is_device) {
        if !devices.iter().any(|known| known == name) {
            devices.push(name.to_owned());
        }
    }
    devices
}

/// Makes a counted pool of GPUs stand for the devices that this process has inherited, if any.
pub(crate) fn use_inherited_gpus(pools: &mut Pools) -> Result<()> {
    let (Some(pool), Some(value)) = (pools.get_mut(GPU_POOL), std::env::var_os(GPU_VARIABLE))
    else {
        return Ok(());
    };
    let visible = visible_gpus(&value);
    let value = cited(&value.to_string_lossy());
    match pool {
        Pool::Count(count) if *count > visible.len() => {
            let wanted = counted(*count, "GPU");
            refuse!(
                "the pool has {wanted}, but {GPU_VARIABLE} is {value}; ask for fewer, or unset that variable"
            )
        }
        Pool::Count(count) => *pool = Pool::Items(visible[..*count].to_vec()),
        Pool::Items(items) => {
            if let Some(other) = items.iter().find(|item| !visible.contains(item)) {
                warn!(
                    "the pool has the GPU {}, which may be somebody else's, as {GPU_VARIABLE} is {value}; a count such as gpu=1 stands for those",
                    cited(other)
                );
            }
        }
    }
    Ok(())
}
