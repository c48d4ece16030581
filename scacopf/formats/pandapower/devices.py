"""The tap changers and banks of a net, and the rows that they come from."""

from dataclasses import dataclass, replace

from scacopf.formats.findings import Findings
from scacopf.formats.pandapower.banks import Bank, read_banks
from scacopf.formats.pandapower.controllers import read_bands, warn_of_controllers
from scacopf.formats.pandapower.conversion import Conversion
from scacopf.formats.pandapower.document import Net
from scacopf.formats.pandapower.taps import Changer, read_changers
from scacopf.grid import Grid
from scacopf.grid.devices import Banks, Taps


@dataclass(frozen=True)
class NetDevices:
    """In the order of `Grid.taps` and of `Grid.banks`."""

    changers: list[Changer]
    banks: list[Bank]

    def added_to(self, grid: Grid) -> Grid:
        taps = Taps.joined([changer.device for changer in self.changers]) if self.changers else None
        banks = Banks.joined([bank.device() for bank in self.banks]) if self.banks else None
        return replace(grid, taps=taps, banks=banks)


def read_devices(net: Net, conversion: Conversion, grid: Grid, file: str, findings: Findings) -> NetDevices:
    """The competition's rules know none."""
    devices = NetDevices([], [])
    if conversion.rules == "file":
        bands = read_bands(net, conversion)
        changers = read_changers(net, conversion, grid.branches, bands, file, findings)
        devices = NetDevices(changers, read_banks(net, conversion, bands, file, findings))
    used = [changer.band for changer in devices.changers] + [bank.band for bank in devices.banks]
    warn_of_controllers(net, [band for band in used if band], file, findings)
    return devices
