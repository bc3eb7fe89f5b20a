<!-- The cities are in Zombie Sim's order, so that its lone preset lines keep their meaning.
     Their coordinates are from GeoNames (CC BY 4.0). The presets are only illustrations. -->
<ini>
  <cities>
    <c n="Anywhere" x="-90" y="-90"/>
    <c n="Aberdeen" x="-2.098" y="57.144"/>
    <c n="Bath" x="-2.362" y="51.375"/>
    <c n="Belfast" x="-5.925" y="54.597"/>
    <c n="Birmingham" x="-1.900" y="52.481"/>
    <c n="Bradford" x="-1.752" y="53.794"/>
    <c n="Brighton" x="-0.139" y="50.828"/>
    <c n="Bristol" x="-2.597" y="51.455"/>
    <c n="Cambridge" x="0.117" y="52.200"/>
    <c n="Cardiff" x="-3.180" y="51.480"/>
    <c n="Cork" x="-8.471" y="51.898"/>
    <c n="Coventry" x="-1.512" y="52.407"/>
    <c n="Dublin" x="-6.249" y="53.333"/>
    <c n="Edinburgh" x="-3.196" y="55.952"/>
    <c n="Exeter" x="-3.528" y="50.724"/>
    <c n="Glasgow" x="-4.258" y="55.865"/>
    <c n="Gloucester" x="-2.243" y="51.866"/>
    <c n="Inverness" x="-4.224" y="57.479"/>
    <c n="Leeds" x="-1.548" y="53.796"/>
    <c n="Leicester" x="-1.132" y="52.639"/>
    <c n="Liverpool" x="-2.978" y="53.411"/>
    <c n="London" x="-0.126" y="51.509"/>
    <c n="Manchester" x="-2.237" y="53.481"/>
    <c n="Newcastle" x="-1.614" y="54.973"/>
    <c n="Norwich" x="1.298" y="52.628"/>
    <c n="Nottingham" x="-1.150" y="52.954"/>
    <c n="Oxford" x="-1.256" y="51.752"/>
    <c n="Peterborough" x="-0.248" y="52.574"/>
    <c n="Plymouth" x="-4.143" y="50.372"/>
    <c n="Portsmouth" x="-1.091" y="50.799"/>
    <c n="Sheffield" x="-1.466" y="53.383"/>
    <c n="Southampton" x="-1.404" y="50.904"/>
    <c n="Swansea" x="-3.943" y="51.621"/>
  </cities>
  <creatures>
    <c n="Flu-like" k_r0="1.8" h_latent="1.5" h_inf="3" h_sympt="0.6" k_cut="800" n_seeds="20" s_loc="21"/>
    <c n="Measles-like" k_r0="14" h_latent="10" h_inf="8" h_sympt="1" k_cut="800" n_seeds="3" s_loc="32"/>
    <c n="Slow and local" k_r0="3" h_latent="3" h_inf="4" k_a="3" k_b="3" k_cut="35" n_seeds="20" s_loc="4"/>
    <c n="Seasonal" k_r0="1.5" h_latent="2" h_inf="3" s_amp="0.6" s_per="90" k_cut="800" n_seeds="50"/>
    <c n="Zombies" k_r0="6" h_latent="0.5" h_inf="12" h_sympt="1" k_a="4" k_b="4" k_cut="120" n_seeds="10" s_loc="22" s_rad="5"/>
  </creatures>
</ini>
