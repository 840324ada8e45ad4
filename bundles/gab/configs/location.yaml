# A patch's place in MNI space joins the match, at 2 grey levels a millimetre. For an atlas that covers the brain.
location_weight: 2.0
