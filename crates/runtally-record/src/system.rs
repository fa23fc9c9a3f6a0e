//! What the job uses of its machine.

use nvml_wrapper::Nvml;
use nvml_wrapper::enum_wrappers::device::TemperatureSensor;
use sysinfo::{MINIMUM_CPU_UPDATE_INTERVAL, Pid, ProcessRefreshKind, ProcessesToUpdate, System};

const PREFIX: &str = "system/";
const MIB: f64 = (1 << 20) as f64;

/// Whether `name` is one under which a recorder keeps its samples of the machine.
pub fn is_a_system_metric(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// Every method blocks.
pub(crate) struct Sampler {
    system: System,
    process: Pid,
    /// `None` where NVIDIA's driver is not installed.
    gpus: Option<Nvml>,
    prefix: String,
}

impl Sampler {
    /// `None` on a system that cannot be read.
    pub(crate) fn new(process: u32, member: Option<&str>) -> Option<Self> {
        let prefix = member.map_or_else(|| PREFIX.into(), |member| format!("{PREFIX}{member}/"));
        let (system, process) = (System::new().ok()?, Pid::from_u32(process));
        let mut sampler = Self { system, process, gpus: Nvml::init().ok(), prefix };
        // The use of a processor is the difference between two readings.
        sampler.refresh();
        std::thread::sleep(MINIMUM_CPU_UPDATE_INTERVAL);
        Some(sampler)
    }

    pub(crate) fn sample(&mut self) -> Vec<(String, f64)> {
        self.refresh();
        let (system, process) = (&self.system, self.system.process(self.process));
        let host_memory = 100.0 * system.used_memory() as f64 / system.total_memory() as f64;
        let host = [
            ("cpu_percent", process.map(|it| it.cpu_usage().into())),
            ("memory_mib", process.map(|it| it.memory() as f64 / MIB)),
            ("host_cpu_percent", Some(system.global_cpu_usage().into())),
            ("host_memory_percent", Some(host_memory).filter(|it| it.is_finite())),
        ];
        let all = host.map(|(name, value)| (name.into(), value)).into_iter();
        let all = all.chain(self.gpus.iter().flat_map(of_gpus));
        all.filter_map(|(name, value)| Some((format!("{}{name}", self.prefix), value?))).collect()
    }

    fn refresh(&mut self) {
        let wanted = ProcessRefreshKind::nothing().without_tasks().with_cpu().with_memory();
        let own = ProcessesToUpdate::Some(&[self.process]);
        self.system.refresh_processes_specifics(own, true, wanted);
        self.system.refresh_cpu_usage();
        self.system.refresh_memory();
    }
}

fn of_gpus(nvml: &Nvml) -> impl Iterator<Item = (String, Option<f64>)> {
    let indices = 0..nvml.device_count().unwrap_or(0);
    let gpus = indices.filter_map(|index| Some((index, nvml.device_by_index(index).ok()?)));
    gpus.flat_map(|(index, gpu)| {
        [
            ("utilization_percent", gpu.utilization_rates().map(|it| f64::from(it.gpu))),
            ("memory_mib", gpu.memory_info().map(|it| it.used as f64 / MIB)),
            ("power_w", gpu.power_usage().map(|milliwatts| f64::from(milliwatts) / 1e3)),
            ("temperature_c", gpu.temperature(TemperatureSensor::Gpu).map(f64::from)),
        ]
        .map(|(name, value)| (format!("gpu{index}/{name}"), value.ok()))
    })
}
