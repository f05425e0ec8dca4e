"""A user's data, a file of any format or an array, and the array that recorded it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from aps_cli.errors import InputError, about
from aps_cli.formats.contents import Contents, Variable
from aps_cli.formats.files import reading
from aps_cli.formats.table import open_contents
from aps_cli.inputs.data import as_array, as_path
from aps_cli.inputs.hardware import Hardware
from aps_cli.model.array import AntennaArray
from aps_cli.options import Data, Options
from aps_cli.recordings.recognise import Recording, recognise, wrong_count
from aps_cli.report import Report
from aps_cli.settings import MAX_ANTENNAS, Conversion


@dataclass(frozen=True)
class Source:
    contents: Contents
    path: Path | None

    @classmethod
    def open(cls, data: Data, may_be_spectra: bool = False) -> Self:
        if path := as_path(data):
            with reading(path):
                narrowest = None if may_be_spectra else 2 * MAX_ANTENNAS + 50  # I, Q and titles
                return cls(open_contents(path, narrowest), path)
        return cls(Contents({"": Variable.of(as_array(data, "data"))}), None)

    def variable(self, key: str | None, report: Report) -> Variable:
        with about(self.path):
            variable = self.contents.choose(key if self.path else None)
            if self.contents.table:  # its shape is known only once its columns are joined
                variable = Variable.of(variable.load())
        report.notes.extend(self.contents.notes)
        for warning in self.contents.warnings:
            report.warn(warning)
        return variable

    def recording(
        self, variable: Variable, options: Options, report: Report, band: Conversion | None = None
    ) -> tuple[Recording, Hardware, AntennaArray]:
        stated = self.contents.frequency_hz
        hardware = Hardware(options, band.uplink_hz(options.frequency) if band else stated)
        if stated and hardware.wave.frequency_hz:
            report.notes.append(f"The recording's carrier is at {stated / 1e6:g} MHz.")
            if abs(hardware.wave.frequency_hz / stated - 1) > 0.01:
                report.warn(
                    f"The frequency given, {hardware.wave.frequency_hz / 1e6:g} MHz, is used in "
                    "place of the recording's."
                )
        if hardware.ignores_frequency:
            report.warn(
                "Bare lengths are wavelengths, so the frequency changes nothing. Give their "
                "unit (--units)."
            )
        with about(self.path):
            ports = hardware.ports
            recording = recognise(variable, self.contents.axes, options, ports, report)
            if ports and ports != recording.antennas:
                raise InputError(
                    wrong_count(
                        ports, f"have {recording.antennas}", 2 * ports == recording.antennas
                    )
                )
            array = hardware.array(recording.antennas)
        report.notes.append(f"Array: {hardware.describe(array)}.")
        return recording, hardware, array
