_target_: sorilab.data.DigitStrings
strings: 35
length: 4
repetitions: 3 # to enrol; one more is tested
