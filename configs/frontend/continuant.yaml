_target_: sorilab.frontends.Continuant
window_ms: 30
detector_bands: 16
speaker_bands: 50
speaker_high_hz: 3000
